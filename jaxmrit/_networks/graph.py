"""What causal discovery returns."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from jaxmrit._base.errors import require
from jaxmrit._base.text import number, plural, shorten
from jaxmrit._networks.diagram import Diagram

_Names = tuple[Hashable, Hashable]
_Value = TypeVar("_Value")


class EdgeEvidence(NamedTuple):
    """The test that came nearest to removing an edge."""

    pvalue: float
    log_bayes_factor: float
    given: tuple[Hashable, ...]


class Edge(NamedTuple):
    """An edge from ``x`` to ``y``, with the fields of `EdgeEvidence`."""

    x: Hashable
    y: Hashable
    directed: bool
    pvalue: float
    log_bayes_factor: float
    given: tuple[Hashable, ...]


class ByPair(dict[_Names, _Value]):
    """A dict whose keys are pairs of names that may be looked up in either order."""

    def __contains__(self, key: object) -> bool:
        has = super().__contains__
        return has(key) or (isinstance(key, tuple) and has(key[::-1]))

    def __missing__(self, key: _Names) -> _Value:
        if key not in self:
            raise KeyError(key)
        return self[key[1], key[0]]

    def get(self, key: _Names, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


@dataclass(frozen=True, repr=False)
class Graph(Diagram):
    """What `discover` returns: a partly directed graph over column names.

    `separating_sets` and `evidence` take a pair of names in either order.
    """

    nodes: list[Hashable]
    directed: list[_Names]
    """(cause, effect) pairs."""
    undirected: list[_Names]
    """Pairs that are linked, in a direction that the tests do not settle."""
    separating_sets: dict[_Names, tuple[Hashable, ...]]
    """For each pair whose edge a test removed, the columns given which it was found independent."""
    evidence: dict[_Names, EdgeEvidence]
    """For each edge, the ``pvalue``, ``log_bayes_factor`` and ``given`` of its weakest test."""
    alpha: float

    @property
    def edges(self) -> list[Edge]:
        """Named tuples of ``x``, ``y``, ``directed`` and the `evidence`. Arrows come first."""
        kinds = (True, self.directed), (False, self.undirected)
        return [Edge(a, b, arrow, *self.evidence[a, b]) for arrow, pairs in kinds for a, b in pairs]

    def to_networkx(self) -> Any:
        """A ``DiGraph``. An undirected edge appears both ways, with ``directed=False``."""
        graph = require("networkx", "graph").DiGraph()
        graph.add_nodes_from(self.nodes)
        for a, b, directed, *_ in self.edges:
            evidence = self.evidence[a, b]
            ways = [(a, b)] if directed else [(a, b), (b, a)]
            graph.add_edges_from(ways, directed=directed, **evidence._asdict())
        return graph

    @property
    def summary(self) -> str:
        """The size of the graph, in one line."""
        return (
            f"{plural(len(self.nodes), 'column')}, {len(self.directed)} directed and "
            f"{len(self.undirected)} undirected edges at alpha = {self.alpha:g}"
        )

    def _table(self) -> tuple[str, list[list[str]]]:
        rows = [["from", "", "to", "weakest test is given", "its pvalue"]]
        for a, b, directed, *_ in self.edges:
            evidence = self.evidence[a, b]
            ends = shorten(a), "->" if directed else "--", shorten(b)
            given = ", ".join(map(shorten, evidence.given))
            rows.append([*ends, given, number(evidence.pvalue)])
        return self.summary, rows
