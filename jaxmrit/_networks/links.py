"""A graph as it is drawn, and as Graphviz source."""

from collections.abc import Hashable
from typing import NamedTuple


class Link(NamedTuple):
    """An edge as it is drawn."""

    x: Hashable
    y: Hashable
    directed: bool
    settled: bool
    pvalue: float
    lags: str = ""  # the label of an arrow between series, such as "1, 2"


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
