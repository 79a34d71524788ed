"""One pair's points on its grid."""

import math
from collections.abc import Sequence
from itertools import cycle, pairwise, product
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.text import shorten
from jaxmrit._data.columns import Column
from jaxmrit._plot.axes import Scale, scale_of
from jaxmrit._plot.excess import FEW_LEVELS, Binned, Conditions, even_cuts, excess, pearson, reach
from jaxmrit._plot.style import ACCENT, BLUE, GROUPS, INK, LITERAL, MARKERS, MUTED, new_figure
from jaxmrit._testers.interface import Detail
from jaxmrit._testers.regions import Region, find, rank_ranges

_MOST_POINTS = 5000  # a longer table is sampled
_TAG_ROOM = 0.05
"""The share of an axis that a region's label takes."""
_MOST_GROUPS, _MOST_REGIONS = 10, 4
_MOST_TICKS, _LETTERS_ACROSS = 20, 36


def _scale(axis: Any, column: Column, cuts: np.ndarray, rng: np.random.Generator) -> Scale:
    """Lay out one axis, and give it ticks."""
    scale = scale_of(column, cuts, rng, date2num)
    if scale.ticks is not None:
        indices = list(scale.ticks)[:: math.ceil(len(scale.ticks) / _MOST_TICKS) or 1]
        labels = [shorten(scale.ticks[index], 14) for index in indices]
        crowded = len(labels) * (max(map(len, labels), default=0) + 1) > _LETTERS_ACROSS
        turn = {"rotation": 60, "ha": "right"} if axis.axis_name == "x" and crowded else {}
        axis.set_ticks(indices, labels, **turn, **LITERAL)
    elif column.levels.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=7)
        axis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    elif isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
        formatter.set_powerlimits((-2, 4))  # matplotlib leaves room for about four digits a tick
    return scale


def _outline(ax: Any, region: Region, label: str, x: Scale, y: Scale) -> None:
    """A box, with its label in the corner that has the fewest points near it."""
    ranks = np.array(rank_ranges(region))
    (left, right), (low, high) = x.gaps[ranks[:2]], y.gaps[ranks[2:]]
    colour, dashes = (ACCENT, "-") if region.crowded else (BLUE, "--")
    halo = [withStroke(linewidth=2.6, foreground="white")]  # or it would be red on red
    style: Any = {"ec": colour, "ls": dashes, "lw": 1.2, "zorder": 3, "path_effects": halo}
    ax.add_patch(Rectangle((left, low), right - left, high - low, fill=False, **style))

    def near(scale: Scale, index: float) -> np.ndarray:
        return np.asarray(np.abs(scale.points - index) < _TAG_ROOM * np.ptp(scale.edges))

    small = right - left < 2 * _TAG_ROOM * np.ptp(x.edges)  # then the label goes outside
    sides = zip((left, right), ("right", "left") if small else ("left", "right"), strict=True)
    corners = product(sides, ((high, "top"), (low, "bottom")))
    (a, ha), (b, va) = min(corners, key=lambda c: (near(x, c[0][0]) & near(y, c[1][0])).sum())
    tag = {"boxstyle": "square,pad=0.15", "fc": colour, "ec": "none"}
    ax.text(a, b, label, c="white", size="x-small", ha=ha, va=va, bbox=tag, zorder=5)


def _medians(ax: Any, detail: Detail, scales: Sequence[Scale]) -> None:
    """Across each level of a discrete column, a bar at the median of the other's residual ranks."""
    axis = int(detail.residual[0])
    column, scale = detail.columns[axis], scales[axis]
    if detail.residual[axis] or column.levels.size > FEW_LEVELS:
        return
    halo = [withStroke(linewidth=5, foreground="white")]
    for level, ends in enumerate(pairwise(scale.gaps)):
        median = np.median(scales[1 - axis].points[column.ranks == level])
        bar = [np.interp([0.12, 0.88], [0, 1], ends), [median] * 2]
        ax.plot(*bar[:: 1 - 2 * axis], color=INK, lw=2.5, zorder=5, path_effects=halo)


def scatter(detail: Detail, ax: Any, limit: int, regions: Sequence[Region] = ()) -> Any:
    """Draw the points over cells shaded by their Pearson residuals, and return the cells.

    ``limit`` is the most characters of an axis label. Below 50, dots shrink and no legend is drawn.
    """
    rng = np.random.default_rng(0)
    given = Conditions(detail.given) if detail.given else None
    cuts = list(map(even_cuts, detail.columns)) if given else detail.cuts  # its own ignore those
    x, y = map(_scale, (ax.xaxis, ax.yaxis), detail.columns, cuts, (rng, rng))
    deviations = (
        excess(*map(Binned.of, detail.columns, cuts, (given, given)))
        if given
        else pearson(detail.counts())
    )
    darkest = reach(deviations).item()
    palest = 0.15 if detail.groups is None else 0.27  # coloured points need a paler ground
    shades = LinearSegmentedColormap.from_list(
        "excess", colormaps["RdBu_r"](np.linspace(palest, 1 - palest, 9))
    )
    cells = ax.pcolormesh(
        x.edges, y.edges, deviations.T, cmap=shades, vmin=-darkest, vmax=darkest, ec=MUTED, lw=0.4
    )
    for index, region in enumerate(regions, start=1):
        _outline(ax, region, str(index), x, y)
    shown = rng.permutation(x.points.size)[:_MOST_POINTS]
    for region in regions:  # a sample of a long table would miss a handful of rare rows
        if region.observed < _MOST_POINTS // 50:
            shown = np.union1d(shown, np.searchsorted(detail.rows, region.rows))
    dots = {"s": float(np.clip(3500 / max(shown.size, 1), 2, 16)) * limit / 50, "lw": 0}
    dots["zorder"] = 4  # over the regions
    groups = detail.groups
    if groups is None or groups.levels.size > _MOST_GROUPS:
        ax.scatter(x.points[shown], y.points[shown], color=INK, alpha=0.7, **dots)
    else:
        handles = []
        for level, colour, marker in zip(range(groups.levels.size), cycle(GROUPS), cycle(MARKERS)):
            rows = shown[groups.ranks[shown] == level]
            handles.append(
                ax.scatter(x.points[rows], y.points[rows], color=colour, marker=marker, **dots)
            )
        if limit >= 50:
            labels = [shorten(level, 20) for level in groups.levels]
            legend = ax.legend(handles, labels, fontsize="small", markerscale=1.5, loc="best")
            for text in legend.get_texts():
                text.set(**LITERAL)
    if any(detail.residual):
        _medians(ax, detail, (x, y))
    for k, (label, scale) in enumerate(((ax.set_xlabel, x), (ax.set_ylabel, y))):
        suffix = " (residual rank)" if detail.residual[k] else scale.suffix
        suffix = ", subject's mean" * detail.averaged[k] + suffix
        label(shorten(detail.columns[k].name, limit) + suffix, **LITERAL)
    return cells


def with_trace(detail: Detail, title: str, trace: np.ndarray, prior: float, ax: Any) -> Any:
    """Draw the `scatter` above Pr(independent) at each search step: see `jaxmrit.plot.result`."""
    if ax is None:
        ax = new_figure(6.6, 7.2).subplots(2, height_ratios=(3.6, 1))
    if np.ndim(ax):
        top, bottom = np.ravel(ax)
    else:
        ax.set_axis_off()
        top, bottom = ax.inset_axes((0, 0.36, 0.86, 0.64)), ax.inset_axes((0, 0, 0.86, 0.2))
    cells = scatter(detail, top, 50, find(detail, DEFAULT_FDR, _MOST_REGIONS))
    bar = top.figure.colorbar(cells, cax=top.inset_axes((1.03, 0, 0.035, 1)))
    given = ", given the conditions" * bool(detail.given)
    bar.set_label(f"lack or excess of points{given} (standard errors)", fontsize="small")

    top.set_title(title, fontsize="medium", **LITERAL)

    steps = np.arange(1, trace.size + 1)
    bottom.axhline(prior, color=MUTED, ls="--", lw=1)
    if trace.min(initial=1) < 1e-3:
        bottom.set(yscale="log", ylim=(max(trace.min(), 1e-300) ** 1.08, 1))
        bottom.yaxis.get_major_locator().set_params(numticks=4)
    else:
        bottom.set_ylim(-0.05, 1.05)
    bottom.plot(steps, np.maximum(trace, 1e-300), "o-", color=ACCENT, ms=4, clip_on=False)
    bottom.set(xlabel="step of the grid search (dashed: the prior)", ylabel="Pr(independent)")
    bottom.set_xlim(0.5, max(steps.size, 2) + 0.5)
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    return top
