"""A causal graph, with its nodes on a circle."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order

from jaxmrit._base.text import shorten
from jaxmrit._networks.graph import Graph
from jaxmrit._plot.style import BLUE, INK, LITERAL, MUTED, axes_or_new


def _around(graph: Graph) -> list[int]:
    """An order in which linked nodes tend to be neighbours, which keeps edges from crossing."""
    places = {name: place for place, name in enumerate(graph.nodes)}
    linked = np.zeros((len(places), len(places)), bool)
    for a, b in graph.evidence:
        linked[places[a], places[b]] = linked[places[b], places[a]] = True
    order: list[int] = []
    degrees = linked.sum(1)
    for start in np.lexsort((degrees, degrees == 0)):
        if start not in order:
            order += depth_first_order(csr_array(linked), start, return_predecessors=False).tolist()
    return order


def graph(graph: Graph, ax: Any = None) -> Any:
    """Arrows point from cause to effect, and grey lines have no known direction.

    The stronger an edge's weakest test, the thicker it is.
    """
    size = len(graph.nodes)
    inches = float(np.clip(3 + size / 3, 5, 15))
    ax = axes_or_new(ax, inches, inches)
    angles = np.pi / 2 - 2 * np.pi * np.arange(size) / size
    spots, crowded = {}, size > 16
    for place, angle in zip(_around(graph), angles, strict=True):
        name = graph.nodes[place]
        x, y = spots[name] = np.cos(angle), np.sin(angle)
        turn = np.degrees(angle) + 180 * (x < 0) if crowded else 0
        across = "left" if x >= 0 else "right"
        ax.annotate(
            shorten(name, 26),
            (x, y),
            xytext=(9 * x, 9 * y),
            textcoords="offset points",
            ha=across if crowded or abs(x) > 0.1 else "center",
            va="center" if crowded or abs(y) < 0.5 else "bottom" if y > 0 else "top",
            rotation=turn,
            rotation_mode="anchor",
            size=float(np.clip(700 / size, 5, 10)),
            **LITERAL,
        )
    ax.scatter(*np.transpose(list(spots.values())), s=18 if crowded else 70, color=INK, zorder=3)
    for a, b, directed, pvalue, *_ in graph.edges:
        line = {
            "arrowstyle": "-|>" if directed else "-",
            "color": BLUE if directed else MUTED,
            "lw": float(np.clip(-np.log10(pvalue), 1, 12)) / 6 + 0.5,
            "mutation_scale": 10 if crowded else 18,
        }
        gap = 3 if crowded else 6
        ax.annotate("", spots[b], spots[a], arrowprops=line | {"shrinkA": gap, "shrinkB": gap})
    ax.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4) if crowded else (-1.2, 1.2), aspect="equal")
    ax.set_title(graph.summary, size="medium")
    ax.set_axis_off()
    return ax
