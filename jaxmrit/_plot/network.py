"""A graph in layers, causes above effects."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from jaxmrit._base.text import shorten
from jaxmrit._networks.diagram import Diagram, links
from jaxmrit._plot.layers import downward, layout
from jaxmrit._plot.style import BLUE, INK, LITERAL, MUTED, axes_or_new

_FONT, _LAYER_INCHES, _MOST_INCHES = 9.0, 0.8, 22.0
_INCHES_A_LETTER = 0.08


def _shaft(points: np.ndarray) -> Path:
    """Rounded at each bend, up to the middle of the last stretch."""
    middles, corners = (points[1:] + points[:-1]) / 2, [points[0]]
    for middle, bend in zip(middles, points[1:], strict=True):
        corners += [middle, bend]
    return Path(corners[:-1], [Path.MOVETO, Path.LINETO, *[Path.CURVE3] * (len(corners) - 3)])


def graph(graph: Diagram, ax: Any = None) -> Any:
    """A `Graph` or a `Network`, with causes above their effects.

    A dashed arrow could point either way, and a grey line has no direction. The stronger an edge's
    evidence, the thicker it is.
    """
    places, edges = {name: place for place, name in enumerate(graph.nodes)}, links(graph)
    edges.sort(key=lambda edge: not edge.directed)
    ends = [(places[edge.x], places[edge.y]) for edge in edges]
    arrows = ends[: sum(edge.directed for edge in edges)]
    labels = [textwrap.wrap(shorten(name, 36), 18) or [""] for name in graph.nodes]
    inches = np.array([max(map(len, lines)) for lines in labels]) * _INCHES_A_LETTER + 0.4
    points, paths = layout(inches, arrows + downward(len(places), arrows, ends[len(arrows) :]))
    points[:, 1] *= _LAYER_INCHES
    margin = np.array([inches.max() / 2, 0.4])
    low, high = points.min(0) - margin, points.max(0) + margin
    ax = axes_or_new(ax, *np.clip(high - low + [0.2, 0.6], (5, 2), _MOST_INCHES))
    room = ax.get_position().size * ax.figure.get_size_inches() * 1.25  # once the margins are cut
    scale = min(1.0, *room / (high - low))
    box = {"boxstyle": "round,pad=0.3", "fc": "#f4f6f9", "ec": INK, "lw": 0.7 * scale}
    style = {"ha": "center", "va": "center", "size": _FONT * scale, "bbox": box, **LITERAL}
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    # The boxes are drawn first, because the arrows stop at their edges.
    boxes = [
        ax.text(*point, "\n".join(lines), zorder=1, **style).get_bbox_patch()
        for point, lines in zip(points, labels, strict=False)
    ]
    for edge, path in zip(edges, paths, strict=True):
        line: dict[str, Any] = {
            "arrowstyle": "-|>" if edge.directed else "-",
            "color": BLUE if edge.directed else MUTED,
            "ls": "-" if edge.settled or not edge.directed else (0, (3, 2)),
            "lw": (np.clip(-np.log10(np.fmin(edge.pvalue, 1)), 1, 12) / 10 + 0.5) * scale,
            "mutation_scale": 13 * scale,
        }
        start = points[path[0]]
        if len(path) > 2:
            shaft, start = _shaft(points[path]), points[path[-2:]].mean(0)
            plain: dict[str, Any] = line | {"arrowstyle": "-"}
            ax.add_patch(FancyArrowPatch(path=shaft, zorder=0, **plain))
        clipped = {"patchA": boxes[path[0]], "patchB": boxes[path[-1]], "shrinkA": 0, "shrinkB": 1}
        ax.add_patch(FancyArrowPatch(start, points[path[-1]], zorder=2, **line, **clipped))
    ax.set_title(graph.summary, size="medium")
    ax.set_axis_off()
    return ax
