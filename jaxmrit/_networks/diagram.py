"""What both kinds of graph can do."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.display import Tabular


class Link(NamedTuple):
    """An edge as it is drawn."""

    x: Hashable
    y: Hashable
    directed: bool
    settled: bool
    pvalue: float
    lags: str = ""


class Diagram(Tabular):
    nodes: list[Hashable]
    _left = 4

    @property
    def edges(self) -> list[Any]:
        raise NotImplementedError

    @property
    def summary(self) -> str:
        raise NotImplementedError

    def _drawn(self) -> tuple[list[Hashable], list[Link]]:
        return self.nodes, links(self)

    def adjacency(self) -> np.ndarray:
        """Entry ``[a, b]`` is 1 for an arrow a -> b, in the order of ``nodes``.

        An undirected edge has both entries.
        """
        places = {name: place for place, name in enumerate(self.nodes)}
        matrix = np.zeros((len(places),) * 2, int)
        for a, b, directed, *_ in links(self):
            matrix[places[a], places[b]], matrix[places[b], places[a]] = 1, not directed
        return matrix

    def to_dot(self) -> str:
        """Graphviz source."""
        nodes, drawn = self._drawn()
        # Without a label, Graphviz would show its own number for a name that starts with %.
        lines = [f"  {_quoted(node)} [label={_quoted(node)}];" for node in nodes]
        for a, b, directed, settled, pvalue, lags in drawn:
            style = "" if settled else "style=dashed, " if directed else "dir=none, "
            style += f'label=" {lags}", ' * bool(lags)
            lines.append(f'  {_quoted(a)} -> {_quoted(b)} [{style}tooltip="p = {pvalue:.2g}"];')
        return "\n".join(["digraph jaxmrit {", *lines, "}\n"])

    def plot(self, ax: Any = None) -> Any:
        """Draw the graph, causes above effects. See `jaxmrit.plot.graph`."""
        from jaxmrit import plot

        return plot.graph(self, ax=ax)


def links(graph: Diagram) -> list[Link]:
    """The third field of an edge of either kind says whether its direction is known."""
    return [Link(e.x, e.y, getattr(e, "directed", True), e[2], e.pvalue) for e in graph.edges]


def _quoted(name: Hashable) -> str:
    """A DOT string that Graphviz shows as it is: it would otherwise expand \\N and &lt;."""
    text = str(name).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return '"' + text.replace("\n", "\\n").replace("\r", "\\r") + '"'
