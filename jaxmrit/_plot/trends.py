"""A matrix of pairs by the sign of their trend, with a ring where a relation has none."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxmrit._base.text import signed
from jaxmrit._plot.heatmap import name_axes, sized_axes
from jaxmrit._plot.signs import Signs
from jaxmrit._plot.style import INK, UNTESTED

_MOST_NUMBERS = 600  # cells, for each to show its number
_POINTS_FOR_A_NUMBER = 26, 9


def signed_map(
    found: Signs, names: Sequence[Sequence[Hashable]], verdict: str, ax: Any, numbered: bool = False
) -> Any:
    """``verdict`` says what makes a discovery. If ``numbered``, rows keep their order."""
    rows, columns = (np.arange(size) for size in found.trend.shape)
    if not numbered:
        rows, columns = found.order()
    trend, strength, is_found, is_flat = (each[np.ix_(rows, columns)] for each in found)
    ax = sized_axes(ax, trend.shape, (0.22, 0.6) if numbered else None)
    shown = np.where(np.isnan(strength), np.nan, np.where(is_found, np.nan_to_num(trend), 0))
    shades = colormaps["RdBu_r"].with_extremes(bad=UNTESTED)
    image = ax.imshow(shown, shades, vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
    height, width = name_axes(ax, (rows, columns), names) * 72 / trend.shape
    has_numbers = (
        trend.size <= _MOST_NUMBERS and (np.array([width, height]) > _POINTS_FOR_A_NUMBER).all()
    )
    a, b = np.nonzero(is_flat)
    across = min(height, width, 16) * (0.35 + 0.55 * strength[a, b])
    ring: dict[str, Any] = {
        "facecolors": "none",
        "edgecolors": INK,
        "lw": min(height, width, 8) / 8,
    }
    ax.scatter(b - 0.36 * has_numbers, a, (across * (0.42 if has_numbers else 1)) ** 2, **ring)
    for a, b in np.argwhere(is_found & has_numbers):
        value, colour = (
            (strength if is_flat[a, b] else trend)[a, b],
            "white" if abs(shown[a, b]) > 0.6 else INK,
        )
        ax.text(
            b + 0.08 * is_flat[a, b], a, signed(value), c=colour, size=8, ha="center", va="center"
        )
    inches = height * len(rows) / 72
    bar = ax.figure.colorbar(
        image, ax=ax, shrink=min(1, 4 / inches), pad=0.02, ticks=[-1, -0.5, 0, 0.5, 1]
    )
    bar.set_label("trend (rank correlation)")
    key: dict[str, Any] = {f"not found {verdict}": Patch(fc=shades(0.5), ec=UNTESTED)}
    if is_flat.any():
        words = "the number is its strength" if has_numbers else "larger if stronger"
        key[f"related, with little or no trend; {words}"] = Line2D(
            [], [], c=INK, marker="o", mfc="none", ls=""
        )
    if np.isnan(strength).any():
        key["not tested, or not kept"] = Patch(fc=UNTESTED)
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False, "borderpad": 0}
    ax.legend(key.values(), key, fontsize="small", **above)
    return ax
