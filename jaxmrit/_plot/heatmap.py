"""A matrix of evidence, with related columns next to each other."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import SymLogNorm
from matplotlib.patches import Rectangle

from jaxmrit._base.constants import MOST_PLOTTED
from jaxmrit._base.text import shorten
from jaxmrit._plot.signs import cluster_order
from jaxmrit._plot.style import LITERAL, MUTED, UNTESTED, axes_or_new

_MOST_LABELS, _MOST_BLOCK_LABELS = 150, 40
_BOX = "#0072b2"
_INCHES_PER_LABEL = 0.095
EVIDENCE = "log Bayes factor (above 0: dependent)"
CLEAR = 3.0
"""The log Bayes factor, odds of 20 to 1, from which a pair is called out."""


class Blocks(NamedTuple):
    labels: np.ndarray
    """The number of each column's block (a group such as a module), or -1 for none."""
    name: str = ""


def _block_order(strength: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The columns' order: block by block, clustered within each. Columns in none come last."""
    groups = (np.flatnonzero(labels == k) for k in [*np.unique(labels[labels >= 0]), -1])
    return np.concatenate([each[cluster_order(strength[each])] for each in groups])


def _mark_blocks(ax: Any, labels: np.ndarray, name: str) -> None:
    """Box each block, and number those that have the room along the top."""
    found = zip(*np.unique(labels[labels >= 0], True, return_counts=True), strict=True)
    ticks, last = {}, -math.inf
    for label, start, size in found:
        box = Rectangle((start - 0.5,) * 2, size, size, fill=False, ec=_BOX, lw=1.3, zorder=3)
        ax.add_patch(box)
        if (middle := start + (size - 1) / 2) - last >= labels.size / _MOST_BLOCK_LABELS:
            ticks[middle], last = str(label), middle
    top = ax.secondary_xaxis("top")
    top.set_ticks(list(ticks), list(ticks.values()), size="small")
    top.set_xlabel(name)


def check_size(names: Sequence[Sequence[Hashable]]) -> None:
    if max(map(len, names)) > MOST_PLOTTED:
        raise ValueError(
            f"a heat map takes at most {MOST_PLOTTED:,} columns, got "
            f"{max(map(len, names)):,}; draw the gallery of the top pairs instead"
        )


def sized_axes(ax: Any, shape: Sequence[int], cell: Sequence[float] | None = None) -> Any:
    """With room for each name, or for cells of this height and width in inches."""
    height, width = (max(4.0, min(n, _MOST_LABELS) * _INCHES_PER_LABEL) for n in shape)
    if cell and max(shape) <= _MOST_LABELS:
        height, width = np.maximum(np.multiply(shape, cell), (1.5, 1.2))
    return axes_or_new(ax, width + 2.8 + bool(cell), height + 1.8)


def name_axes(
    ax: Any, orders: Sequence[np.ndarray], names: Sequence[Sequence[Hashable]]
) -> np.ndarray:
    """Name the rows and the columns, as many as fit. Gives the height and width in inches."""
    box = (ax.get_position().size * ax.figure.bbox.size / ax.figure.dpi)[::-1]
    for axis, order, labels, inches in zip((ax.yaxis, ax.xaxis), orders, names, box, strict=True):
        stride = math.ceil(order.size / max(inches / 0.075, 1))
        size = min(9.0, 66 * inches * stride / order.size)
        shown = np.arange(0, order.size, stride)
        text = [shorten(labels[k], 32) for k in order[shown]]
        axis.set_ticks(shown, text, size=size, rotation=90 * (axis is ax.xaxis), **LITERAL)
        if stride > 1:
            axis.set_label_text(f"one name in {stride} is shown", color=MUTED)
    ax.tick_params(length=1.5, pad=1.5)
    return np.asarray(box)


def heatmap(
    matrix: np.ndarray, names: Sequence[Sequence[Hashable]], blocks: Blocks | None, ax: Any
) -> Any:
    """Draw log Bayes factors, with ``names`` for rows and columns, and ``blocks`` if symmetric."""
    strength = np.log1p(np.nan_to_num(np.maximum(matrix, 0)))
    if blocks:
        np.fill_diagonal(strength, strength.max(1))
        rows = columns = _block_order(strength, blocks.labels)
    else:
        rows, columns = cluster_order(strength), cluster_order(strength.T)

    ax = sized_axes(ax, matrix.shape)
    top = max(10.0, float(np.expm1(strength.max())))
    image = ax.imshow(
        matrix[np.ix_(rows, columns)],
        cmap=colormaps["magma_r"].with_extremes(bad=UNTESTED, under="white"),
        norm=SymLogNorm(CLEAR, linscale=0.5, vmin=0, vmax=top),
        aspect="auto",
        interpolation="nearest",
    )
    name_axes(ax, (rows, columns), names)
    if blocks and blocks.labels.max() >= 0:
        _mark_blocks(ax, blocks.labels[rows], blocks.name)
    height = ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi
    ticks = [tick for tick in (0, 3, 10, 30, *10 ** np.arange(2, 9)) if tick <= top]
    bar = ax.figure.colorbar(image, ax=ax, shrink=min(1, 4.5 / height), extend="min", pad=0.02)
    bar.set_ticks(ticks, labels=[f"{tick:,}" for tick in ticks])
    bar.set_label(EVIDENCE)
    return ax
