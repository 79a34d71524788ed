"""A graph in layers, causes above effects."""

import textwrap
from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from jaxmrit._networks.layout import INCHES_A_LETTER, arranged
from jaxmrit._networks.links import Link, key_of
from jaxmrit._plot.style import INK, LITERAL, axes_or_new

_FONT, _MOST_INCHES = 9.0, 22.0
_CAVEAT_WIDTH = 90
_BEND = 0.3
"""The curvature that keeps apart two opposite arrows between the same nodes."""


def _shaft(points: np.ndarray) -> Path:
    """An edge's path through ``points``, rounded at each bend, to the middle of its last leg."""
    middles, corners = (points[1:] + points[:-1]) / 2, [points[0]]
    for middle, bend in zip(middles, points[1:], strict=True):
        corners += [middle, bend]
    return Path(corners[:-1], [Path.MOVETO, Path.LINETO, *[Path.CURVE3] * (len(corners) - 3)])


def draw(nodes: list[Hashable], drawn: list[Link], title: str, legend: str, ax: Any) -> Any:
    """See `jaxmrit.plot.graph`."""
    labels, edges, ends, points, paths = arranged(nodes, drawn)
    inches = np.array([max(map(len, lines)) for lines in labels]) * INCHES_A_LETTER + 0.4
    ax, scale = _fitted_axes(ax, points, np.array([inches.max() / 2, 0.4]))
    box = {"boxstyle": "round,pad=0.3", "fc": "#f4f6f9", "ec": INK, "lw": 0.7 * scale}
    style = {"ha": "center", "va": "center", "size": _FONT * scale, "bbox": box, **LITERAL}
    # The boxes are drawn first, because the arrows stop at their edges.
    boxes = [
        ax.text(*point, "\n".join(lines), zorder=1, **style).get_bbox_patch()
        for point, lines in zip(points, labels, strict=False)
    ]
    for edge, (a, b), path in zip(edges, ends, paths, strict=True):
        bend = _BEND if len(path) == 2 and (b, a) in ends else 0
        _arrow(
            ax, edge, points[path if path[0] == a else path[::-1]], boxes[a], boxes[b], bend, scale
        )
    ax.set_title(title, size="medium")
    key = key_of(drawn)
    handles = [
        Line2D([], [], c=e.colour, ls="--" if e.is_dashed else "-", marker=">" * e.directed, ms=4)
        if e
        else Line2D([], [], ls="")
        for e in key.values()
    ]
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "frameon": False, "ncols": 2}
    caveat = textwrap.fill(legend, _CAVEAT_WIDTH)
    if key:
        ax.legend(
            handles,
            key,
            title=caveat,
            title_fontsize="x-small",
            fontsize="small",
            handlelength=3,
            **below,
        )
    ax.set_axis_off()
    return ax


def _fitted_axes(ax: Any, points: np.ndarray, margin: np.ndarray) -> tuple[Any, float]:
    """Axes around the points, which are in inches, and the scale at which they fit."""
    low, high = points.min(0) - margin, points.max(0) + margin
    ax = axes_or_new(ax, *np.clip(high - low + [0.2, 1.1], (5, 2.5), _MOST_INCHES))
    room = ax.get_position().size * ax.figure.get_size_inches() * 1.25  # once the margins are cut
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    return ax, min(1.0, *room / (high - low))


def _arrow(
    ax: Any, edge: Link, points: np.ndarray, source: Any, target: Any, bend: float, scale: float
) -> None:
    line: dict[str, Any] = {
        "arrowstyle": "-|>" if edge.directed else "-",
        "color": edge.colour,
        "ls": (0, (3, 2)) if edge.is_dashed else "-",
        "lw": edge.width * scale,
        "mutation_scale": 13 * scale,
    }
    start, middle = points[0], points[-2:].mean(0)
    if len(points) > 2:
        plain: dict[str, Any] = line | {"arrowstyle": "-"}
        ax.add_patch(FancyArrowPatch(path=_shaft(points), zorder=0, **plain))
        start = middle
    line |= {"patchA": source, "patchB": target, "shrinkA": 0, "shrinkB": 1}
    ax.add_patch(
        FancyArrowPatch(start, points[-1], zorder=2, connectionstyle=f"arc3,rad={bend}", **line)
    )
    if edge.lags:
        across, down = (points[-1] - points[-2]) * bend / 2
        box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none"}
        style = {"ha": "center", "va": "center", "size": (_FONT - 1) * scale, "bbox": box}
        ax.text(middle[0] + down, middle[1] - across, edge.lags, zorder=3, color=INK, **style)
