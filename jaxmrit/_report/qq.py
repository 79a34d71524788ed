"""A QQ plot of p-values."""

import math

import numpy as np
import scipy

from jaxmrit._plot.style import INK, MUTED
from jaxmrit._pvalues.fdr import Quantiles
from jaxmrit._report.drawings import box, text
from jaxmrit._report.parts import Drawing, Shape

_LEFT, _RIGHT, _BOTTOM, _TOP = 70, 400, 264, 8
_MOST_TICKS = 7


def plot(found: Quantiles) -> Drawing:
    """Both axes are -log10(p), so the smallest p-values are at the top right. The band is where
    each rank of uniform p-values lies 19 times in 20."""
    ranks, rest = found.ranks, found.total + 1 - found.ranks
    expected, observed = -np.log10(ranks / (found.total + 1)), -np.log10(found.pvalues)
    upper, lower = (
        -np.log10(scipy.special.betaincinv(ranks, rest, share)) for share in (0.025, 0.975)
    )
    width, height = 1.05 * expected.max(), 1.05 * max(observed.max(), upper.max())

    def across(values: np.ndarray) -> np.ndarray:
        return np.interp(values, (0, width), (_LEFT, _RIGHT)).round().astype(int)

    def up(values: np.ndarray) -> np.ndarray:
        return np.interp(values, (0, height), (_BOTTOM, _TOP)).round().astype(int)

    def pixels(x: np.ndarray, y: np.ndarray) -> list[str]:
        return list(dict.fromkeys(f"{a} {b}" for a, b in zip(across(x), up(y), strict=True)))

    ends, dots = np.array([0, width]), {"stroke-width": 4, "stroke-linecap": "round", "stroke": INK}
    band = "M" + "L".join(pixels(expected, upper) + pixels(expected, lower)[::-1]) + "Z"
    points = "".join(f"M{each}h0" for each in pixels(expected, observed))
    shapes = [
        Shape("path", {"d": band, "fill": "#d9dce1"}),
        Shape(
            "path", {"class": "diagonal", "d": "M" + "L".join(pixels(ends, ends)), "stroke": MUTED}
        ),
        Shape("path", {"class": "points", "d": points} | dots),
        box(_LEFT, _TOP, _RIGHT - _LEFT, _BOTTOM - _TOP, "none", stroke=MUTED),
        text((_LEFT + _RIGHT) / 2, _BOTTOM + 42, "expected p-value"),
        text(-_BOTTOM / 2, 14, "observed p-value", transform="rotate(-90)"),
    ]
    for power in np.arange(0, width, math.ceil(width / _MOST_TICKS)):
        shapes.append(text(int(across(power)), _BOTTOM + 18, f"{10**-power:.0g}"))
    for power in np.arange(0, height, math.ceil(height / _MOST_TICKS)):
        shapes.append(text(_LEFT - 6, int(up(power)) + 4, f"{10**-power:.0g}", "end"))
    return Drawing(420, 320, shapes)
