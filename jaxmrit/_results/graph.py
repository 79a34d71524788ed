"""The pairs of a result as a networkx graph, and that graph as GraphML."""

import math
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmrit._base.atomic import atomic_write
from jaxmrit._base.errors import require
from jaxmrit._base.text import printable
from jaxmrit._results.modules import Modules, module_fields
from jaxmrit._testers.records import OK

if TYPE_CHECKING:
    from jaxmrit._results.pairwise import PairwiseResult

GRAPHML_VERSION = 1
_MEASURES = "log_bayes_factor", "pvalue", "qvalue", "strength", "trend", "mutual_information", "n"


def to_networkx(result: "PairwiseResult", modules: Modules | None) -> Any:
    graph, nodes = require("networkx", "graph").Graph(), _nodes(result)
    graph.add_nodes_from(nodes)
    if modules is not None:
        fields = module_fields(modules)
        del fields["column"]
        graph.add_nodes_from(zip(nodes, _attributes(fields), strict=True))
    tested = result[result._records["status"] == OK]
    fields = {name: getattr(tested, name) for name in (*_MEASURES, "confounded")}
    fields |= {"directness": tested.directness(), "weight": tested.strength}
    ends = ([nodes[place] for place in tested._records[end]] for end in "ij")
    graph.add_edges_from(zip(*ends, _attributes(fields), strict=True))
    return graph


def _nodes(result: "PairwiseResult") -> list[Hashable]:
    """A column of ``other`` that has a name of the data's, and other values, is set apart."""
    columns, split = result._request.columns, result._request.split or 0
    first = {column.name: column for column in columns[:split]}
    return [
        f"{c.name} (other)" if c.name in first and first[c.name].digest() != c.digest() else c.name
        for c in columns
    ]


def _attributes(fields: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    """NaN is left out, since GraphML's readers do not agree on its spelling."""
    rows = zip(*(values.tolist() for values in fields.values()), strict=True)
    return [{k: v for k, v in zip(fields, row, strict=True) if not math.isnan(v)} for row in rows]


def write_graphml(graph: Any, path: str) -> None:
    """XML cannot hold control characters, so they are spelled out.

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
