"""A graph as it is drawn, and as Graphviz source."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from jaxmrit._plot.style import BLUE, MUTED


class Link(NamedTuple):
    """An edge as it is drawn."""

    x: Hashable
    y: Hashable
    directed: bool
    settled: bool
    pvalue: float
    lags: str = ""  # the label of an arrow between series, such as "1, 2"

    @property
    def colour(self) -> str:
        return BLUE if self.directed else MUTED

    @property
    def is_dashed(self) -> bool:
        return self.directed and not self.settled

    @property
    def width(self) -> float:
        """In points. It grows with the evidence."""
        return float(np.clip(-np.log10(np.fmin(self.pvalue, 1)), 1, 12) / 10 + 0.5)


def key_of(drawn: list[Link]) -> dict[str, Link | None]:
    """The lines of a legend, each with an example if it is about a kind of edge."""
    kinds = {
        (True, True): "the direction is settled",
        (True, False): "could point either way",
        (False, False): "linked, with no direction",
    }
    seen = {(edge.directed, edge.directed and bool(edge.settled)) for edge in drawn}
    key: dict[str, Link | None] = {
        words: Link("", "", *kind, 1e-6) for kind, words in kinds.items() if kind in seen
    }
    key |= {"a thicker line has more evidence": None} if drawn else {}
    return key | (
        {"a number is how many steps later": None} if any(edge.lags for edge in drawn) else {}
    )


def to_dot(nodes: list[Hashable], drawn: list[Link]) -> str:
    # Without a label, Graphviz would show its own number for a name that starts with %.
    lines = [f"  {_quoted(node)} [label={_quoted(node)}];" for node in nodes]
    for a, b, directed, settled, pvalue, lags in drawn:
        style = "" if settled else "style=dashed, " if directed else "dir=none, "
        style += f'label=" {lags}", ' * bool(lags)
        lines.append(f'  {_quoted(a)} -> {_quoted(b)} [{style}tooltip="p = {pvalue:.2g}"];')
    return "\n".join(["digraph jaxmrit {", *lines, "}\n"])


def _quoted(name: Hashable) -> str:
    """A DOT string that Graphviz shows as it is: it would otherwise expand \\N and &lt;."""
    text = str(name).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return '"' + text.replace("\n", "\\n").replace("\r", "\\r") + '"'
