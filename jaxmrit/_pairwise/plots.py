"""Plots of a screen: its trends, a gallery of its strongest pairs, evidence against correlation."""

import math
from typing import Any

import numpy as np

from jaxmrit._base.checks import integer
from jaxmrit._base.constants import CHANCE_CORRELATION
from jaxmrit._base.text import shorten
from jaxmrit._pairwise.result import PairwiseResult
from jaxmrit._pairwise.spearman import spearman
from jaxmrit._plot.heatmap import CLEAR, EVIDENCE, check_size
from jaxmrit._plot.pair import scatter
from jaxmrit._plot.signs import Signs
from jaxmrit._plot.style import ACCENT, INK, LITERAL, MUTED, axes_or_new, new_figure, panels
from jaxmrit._plot.trends import signed_map
from jaxmrit._results.table import kept_by


def trends(result: PairwiseResult, ax: Any = None) -> Any:
    """A clustered heat map of the discoveries: red if a pair rises together, blue if not.

    A ring marks a relation with little or no trend, such as a U shape or one with a category.
    """
    return _signed(result, result.matrix_labels, ax, numbered=False)


def traits(result: PairwiseResult, ax: Any = None) -> Any:
    """The `trends` of ``modules.relate(...)``, with the modules in order and numbers in cells."""
    if not (members := kept_by(result).origin.account.members):
        raise ValueError("result must come from modules.relate; plot.trends draws any other")
    rows = [
        f"{k}: {shorten(names[0], 20)} (+{len(names) - 1:,})" for k, names in enumerate(members)
    ]
    ax = _signed(result, (rows, result.matrix_labels[1]), ax, numbered=True)
    ax.set_ylabel("module: its first hub (+ other columns)")
    return ax


def _signed(result: PairwiseResult, names: Any, ax: Any, numbered: bool) -> Any:
    check_size(names)
    kept, level = kept_by(result), kept_by(result).origin.account.level
    strength = np.where(result.status == "ok", result.strength, np.nan)
    signs = Signs.of(
        kept.matrix(result.trend), kept.matrix(strength), kept.matrix(kept.is_found) == 1
    )
    return signed_map(
        signs, names, f"at FDR {level:g}" if level else "with clear evidence", ax, numbered
    )


def gallery(result: PairwiseResult, k: int = 12, ax: Any = None) -> Any:
    """The ``k`` strongest pairs, each on its grid. Returns an array of their Axes.

    ``ax`` is a collection of Axes, one for each pair, or a single Axes to divide among them.
    """
    k = integer("k", k, 1, 100)
    top = result.top(min(k, np.size(ax)) if np.ndim(ax) else k)
    if not len(top):
        raise ValueError("result has no pairs to draw")
    across = min(len(top), 3 if len(top) in (5, 6, 9) else 4)
    down = math.ceil(len(top) / across)
    if ax is None:
        figure = new_figure(3.1 * across, 2.9 * down)
        ax = [figure.add_subplot(down, across, index + 1) for index in range(len(top))]
    axes = panels(ax, len(top), across)
    kept = kept_by(top)
    drawn = zip(axes, kept.origin.grids(kept.records), kept.shown_qvalues(), strict=True)
    for index, (panel, detail, qvalue) in enumerate(drawn):
        scatter(detail, panel, 28)
        title = f"log BF {top.log_bayes_factor[index]:.1f}"
        panel.set_title(
            title + ("" if np.isnan(top.pvalue[index]) else f", q {qvalue}"), size="small"
        )
        panel.tick_params(labelsize="x-small")
        for axis in (panel.xaxis, panel.yaxis):
            axis.label.set_size("small")
            axis.offsetText.set_size("x-small")
    return np.array(axes)


def versus_spearman(result: PairwiseResult, ax: Any = None, *, labels: int = 5) -> Any:
    """Evidence against Spearman's correlation. What correlation misses stands up in the middle.

    The strongest ``labels`` of those pairs are named. Pairs with a category are left out.
    """
    labels = integer("labels", labels, 0)
    ax = axes_or_new(ax, 7.5, 5)
    rho, evidence = spearman(result), result.log_bayes_factor
    missed = (evidence > CLEAR) & (
        np.abs(rho) * np.sqrt(np.maximum(result.n - 1, 0)) < CHANCE_CORRELATION
    )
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
    ax.set_yscale("symlog", linthresh=CLEAR, linscale=0.6)
    if named.size:  # head room for the names
        scale = ax.yaxis.get_transform()
        low, high = scale.transform(np.array(ax.get_ylim()))
        room = (high - low) * 0.06 * min(named.size, 8)
        ax.set_ylim(top=scale.inverted().transform(np.array([high + room]))[0])
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(-1.03, 1.03), xlabel="Spearman's correlation", ylabel=EVIDENCE)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize="small")
    return ax
