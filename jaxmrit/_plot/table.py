"""All the pairs of a result in one picture."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import SymLogNorm
from matplotlib.patches import Rectangle
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import pdist

from jaxmrit._base.checks import integer
from jaxmrit._base.text import shorten
from jaxmrit._plot.style import ACCENT, INK, LITERAL, MUTED, axes_or_new
from jaxmrit._results.modules import NONE, Modules, among_members
from jaxmrit._results.pairwise import PairwiseResult
from jaxmrit._results.spearman import spearman

MAX_HEATMAP_COLUMNS = 3000
_MOST_LABELS, _MOST_MODULE_LABELS = 150, 40
_MOST_MEMBERS = 300
_MODULE = "#00a087"
_INCHES_PER_LABEL = 0.095
_EVIDENCE = "log Bayes factor (above 0: dependent)"
_CLEAR = 3.0
"""The log Bayes factor, odds of 20 to 1, from which a pair is called out."""


def _cluster_order(strength: np.ndarray) -> np.ndarray:
    """Put next to each other the rows that relate to the same columns."""
    if len(strength) < 3:
        return np.arange(len(strength))
    return leaves_list(linkage(pdist(strength), "ward", optimal_ordering=len(strength) <= 400))


def _module_order(strength: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Module by module, clustered within each. Columns in none come last."""
    groups = (np.flatnonzero(labels == k) for k in [*np.unique(labels[labels != NONE]), NONE])
    return np.concatenate([each[_cluster_order(strength[each])] for each in groups])


def _mark_modules(ax: Any, labels: np.ndarray) -> None:
    """Box each module's block, and number those that have the room along the top."""
    found = zip(*np.unique(labels[labels != NONE], True, return_counts=True), strict=True)
    ticks, last = {}, -math.inf
    for label, start, size in found:
        box = Rectangle((start - 0.5,) * 2, size, size, fill=False, ec=_MODULE, lw=1.3, zorder=3)
        ax.add_patch(box)
        if (middle := start + (size - 1) / 2) - last >= labels.size / _MOST_MODULE_LABELS:
            ticks[middle], last = str(label), middle
    top = ax.secondary_xaxis("top")
    top.set_ticks(list(ticks), list(ticks.values()), size="small")
    top.set_xlabel("module")


def modules(modules: Modules, ax: Any = None) -> Any:
    """The `heatmap` of the modules' columns, or of some 300 that best stand for them.

    Their pairs are tested anew, since a screen for neighbours keeps few of them.
    """
    if not len(modules):
        raise ValueError("there are no modules to draw: no columns are clearly related")
    return heatmap(among_members(modules, _MOST_MEMBERS), ax, modules=modules)


def heatmap(result: PairwiseResult, ax: Any = None, *, modules: Modules | None = None) -> Any:
    """The evidence of every pair, with related columns clustered. Grey pairs were not tested.

    With ``modules``, the columns go by module, and each module is boxed.
    """
    if modules is not None and not (isinstance(modules, Modules) and result.symmetric):
        raise ValueError("modules must come from result.modules(), for pairs within one table")
    names = result.matrix_labels
    if max(map(len, names)) > MAX_HEATMAP_COLUMNS:
        raise ValueError(
            f"a heat map takes at most {MAX_HEATMAP_COLUMNS:,} columns, got "
            f"{max(map(len, names)):,}; draw the gallery of the top pairs instead"
        )
    matrix = result.matrix()
    strength = np.log1p(np.nan_to_num(np.maximum(matrix, 0)))
    if result.symmetric:
        np.fill_diagonal(strength, strength.max(1))
        module = np.array([modules.labels.get(n, NONE) if modules else NONE for n in names[0]])
        rows = columns = _module_order(strength, module)
    else:
        rows, columns = _cluster_order(strength), _cluster_order(strength.T)

    height, width = (max(4.0, min(n, _MOST_LABELS) * _INCHES_PER_LABEL) for n in matrix.shape)
    ax = axes_or_new(ax, width + 2.8, height + 1.8)
    top = max(10.0, float(np.expm1(strength.max())))
    image = ax.imshow(
        matrix[np.ix_(rows, columns)],
        cmap=colormaps["magma_r"].with_extremes(bad="#d5d7db", under="white"),
        norm=SymLogNorm(_CLEAR, linscale=0.5, vmin=0, vmax=top),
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
    if modules:
        _mark_modules(ax, module[rows])
    ticks = [tick for tick in (0, 3, 10, 30, *10 ** np.arange(2, 9)) if tick <= top]
    bar = ax.figure.colorbar(image, ax=ax, shrink=min(1, 4.5 / height), extend="min", pad=0.02)
    bar.set_ticks(ticks, labels=[f"{tick:,}" for tick in ticks])
    bar.set_label(_EVIDENCE)
    return ax


def versus_spearman(result: PairwiseResult, ax: Any = None, *, labels: int = 5) -> Any:
    """Evidence against Spearman's correlation. What correlation misses stands up in the middle.

    The strongest ``labels`` of those pairs are named. Pairs with a category are left out.
    """
    labels = integer("labels", labels, 0)
    ax = axes_or_new(ax, 7.5, 5)
    rho, evidence = spearman(result), result.log_bayes_factor
    missed = (evidence > _CLEAR) & (np.abs(rho) * np.sqrt(np.maximum(result.n - 1, 0)) < _CLEAR)
    ax.axhline(0, color=MUTED, lw=0.8)
    ax.scatter(rho[~missed], evidence[~missed], s=7, color=MUTED, alpha=0.5, lw=0, rasterized=True)
    caption = f"{missed.sum():,} clear here, with a correlation within 3 standard errors of 0"
    ax.scatter(rho[missed], evidence[missed], s=18, color=ACCENT, lw=0, label=caption)
    named = np.flatnonzero(missed)[np.argsort(-evidence[missed], kind="stable")[:labels]]
    for rank, pair in enumerate(named):
        ax.annotate(
            f"{shorten(result.x[pair], 22)}, {shorten(result.y[pair], 22)}",
            (rho[pair], evidence[pair]),
            xytext=(0.40, 0.965 - 0.045 * rank),
            textcoords="axes fraction",
            ha="right",
            va="center",
            size="x-small",
            color=INK,
            bbox={"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1},
            arrowprops={"arrowstyle": "-", "color": MUTED, "lw": 0.5, "relpos": (1, 0.5)},
            **LITERAL,
        )
    ax.set_yscale("symlog", linthresh=_CLEAR, linscale=0.6)
    if named.size:  # head room for the names
        scale = ax.yaxis.get_transform()
        low, high = scale.transform(np.array(ax.get_ylim()))
        room = (high - low) * 0.06 * min(named.size, 8)
        ax.set_ylim(top=scale.inverted().transform(np.array([high + room]))[0])
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(-1.03, 1.03), xlabel="Spearman's correlation", ylabel=_EVIDENCE)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize="small")
    return ax
