"""The pairs of a result as a networkx graph, and that graph as GraphML."""

import math
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

from jaxmrit._base.atomic import atomic_write
from jaxmrit._base.errors import require
from jaxmrit._base.text import printable
from jaxmrit._data.request import Request
from jaxmrit._modules.directness import directness
from jaxmrit._modules.result import module_fields, modules_of
from jaxmrit._results.kept import Kept
from jaxmrit._testers.records import OK

GRAPHML_VERSION = 1
_MEASURES = "log_bayes_factor", "pvalue", "qvalue", "strength", "trend", "mutual_information", "n"


def to_networkx(kept: Kept, resolution: float) -> Any:
    graph, nodes = require("networkx", "graph").Graph(), _nodes(kept.origin.request)
    graph.add_nodes_from(nodes)
    if (modules := modules_of(kept, resolution)) is not None:
        fields = module_fields(modules)
        del fields["column"]
        graph.add_nodes_from(zip(nodes, _attributes(fields), strict=True))
    tested = kept.take(kept.records["status"] == OK)
    fields = tested.fields([*_MEASURES, "confounded"])
    fields |= {"directness": directness(tested), "weight": tested["strength"]}
    ends = ([nodes[index] for index in tested.records[end]] for end in "ij")
    graph.add_edges_from(zip(*ends, _attributes(fields), strict=True))
    return graph


def _nodes(request: Request) -> list[Hashable]:
    """The node names. " (other)" marks a column of ``other`` that differs from its namesake."""
    columns, split = request.columns, request.split or 0
    first = {column.name: column for column in columns[:split]}
    return [
        f"{c.name} (other)" if c.name in first and first[c.name].digest() != c.digest() else c.name
        for c in columns
    ]


def _attributes(fields: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    """A dict for each row. NaN is left out, since GraphML's readers disagree on its spelling."""
    rows = zip(*(values.tolist() for values in fields.values()), strict=True)
    return [{k: v for k, v in zip(fields, row, strict=True) if not math.isnan(v)} for row in rows]


def write_graphml(graph: Any, path: str) -> None:
    """Writes the graph. XML cannot hold control characters, so those in names are spelled out.

    With lxml, networkx writes as it goes. Without, it holds some 6 kB for each edge.
    """
    networkx, names = require("networkx", "graph"), dict[str, Hashable]()
    for node in graph:
        name = printable(node)
        while name in names:
            name += "'"
        names[name] = node
    renamed = {node: name for name, node in names.items() if name != node}
    plain = networkx.relabel_nodes(graph, renamed) if renamed else graph
    plain.graph["jaxmrit_format_version"] = GRAPHML_VERSION
    with atomic_write(Path(path).expanduser()) as file:
        networkx.write_graphml(plain, file, named_key_ids=True)
