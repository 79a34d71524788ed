"""A matrix of evidence, with related columns next to each other."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import SymLogNorm
from matplotlib.patches import Rectangle
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import pdist

from jaxmrit._base.constants import MOST_PLOTTED
from jaxmrit._base.text import shorten
from jaxmrit._plot.style import LITERAL, MUTED, axes_or_new

_MOST_LABELS, _MOST_BLOCK_LABELS = 150, 40
_BOX = "#00a087"
_INCHES_PER_LABEL = 0.095
EVIDENCE = "log Bayes factor (above 0: dependent)"
CLEAR = 3.0
"""The log Bayes factor, odds of 20 to 1, from which a pair is called out."""


class Blocks(NamedTuple):
    labels: np.ndarray
    """The number of each column's block (a group such as a module), or -1 for none."""
    name: str = ""


def _cluster_order(strength: np.ndarray) -> np.ndarray:
    """Put next to each other the rows that relate to the same columns."""
    if len(strength) < 3:
        return np.arange(len(strength))
    return leaves_list(linkage(pdist(strength), "ward", optimal_ordering=len(strength) <= 400))


def _block_order(strength: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The columns' order: block by block, clustered within each. Columns in none come last."""
    groups = (np.flatnonzero(labels == k) for k in [*np.unique(labels[labels >= 0]), -1])
    return np.concatenate([each[_cluster_order(strength[each])] for each in groups])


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


def heatmap(
    matrix: np.ndarray, names: Sequence[Sequence[Hashable]], blocks: Blocks | None, ax: Any
) -> Any:
    """Draw log Bayes factors, with ``names`` for rows and columns, and ``blocks`` if symmetric."""
    strength = np.log1p(np.nan_to_num(np.maximum(matrix, 0)))
    if blocks:
        np.fill_diagonal(strength, strength.max(1))
        rows = columns = _block_order(strength, blocks.labels)
    else:
        rows, columns = _cluster_order(strength), _cluster_order(strength.T)

    height, width = (max(4.0, min(n, _MOST_LABELS) * _INCHES_PER_LABEL) for n in matrix.shape)
    ax = axes_or_new(ax, width + 2.8, height + 1.8)
    top = max(10.0, float(np.expm1(strength.max())))
    image = ax.imshow(
        matrix[np.ix_(rows, columns)],
        cmap=colormaps["magma_r"].with_extremes(bad="#d5d7db", under="white"),
        norm=SymLogNorm(CLEAR, linscale=0.5, vmin=0, vmax=top),
        aspect="auto",
        interpolation="nearest",
    )
    box = ax.get_position().size * ax.figure.bbox.size / ax.figure.dpi
    for axis, order, labels, inches in (
        (ax.yaxis, rows, names[0], box[1]),
        (ax.xaxis, columns, names[1], box[0]),
    ):
        stride = math.ceil(order.size / max(inches / 0.075, 1))
        size = min(9.0, 66 * inches * stride / order.size)
        shown = np.arange(0, order.size, stride)
        text = [shorten(labels[k], 32) for k in order[shown]]
        axis.set_ticks(shown, text, size=size, rotation=90 * (axis is ax.xaxis), **LITERAL)
        if stride > 1:
            axis.set_label_text(f"one name in {stride} is shown", color=MUTED)
    ax.tick_params(length=1.5, pad=1.5)
    if blocks and blocks.labels.max() >= 0:
        _mark_blocks(ax, blocks.labels[rows], blocks.name)
    ticks = [tick for tick in (0, 3, 10, 30, *10 ** np.arange(2, 9)) if tick <= top]
    bar = ax.figure.colorbar(image, ax=ax, shrink=min(1, 4.5 / height), extend="min", pad=0.02)
    bar.set_ticks(ticks, labels=[f"{tick:,}" for tick in ticks])
    bar.set_label(EVIDENCE)
    return ax
