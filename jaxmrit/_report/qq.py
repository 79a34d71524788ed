"""A QQ plot of p-values, as coordinates for the template's SVG."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from jaxmrit._pvalues.fdr import Quantiles
from jaxmrit._report.sketch import BOTTOM, LEFT, RIGHT, TOP, Axis

_MOST_TICKS = 7


class Plot(NamedTuple):
    """``points``, ``diagonal`` and ``band`` are the ``d`` attributes of SVG paths."""

    x: Axis
    y: Axis
    points: str
    diagonal: str
    band: str
    """Where each rank of uniform p-values lies 19 times in 20."""


def plot(found: Quantiles) -> Plot:
    """Both axes are -log10(p), so the smallest p-values are at the top right."""
    ranks, rest = found.ranks, found.total + 1 - found.ranks
    expected, observed = -np.log10(ranks / (found.total + 1)), -np.log10(found.pvalues)
    upper, lower = (
        -np.log10(scipy.special.betaincinv(ranks, rest, share)) for share in (0.025, 0.975)
    )
    width, height = 1.05 * expected.max(), 1.05 * max(observed.max(), upper.max())

    def across(values: np.ndarray) -> np.ndarray:
        return np.interp(values, (0, width), (LEFT, RIGHT)).round().astype(int)

    def up(values: np.ndarray) -> np.ndarray:
        return np.interp(values, (0, height), (BOTTOM, TOP)).round().astype(int)

    def pixels(x: np.ndarray, y: np.ndarray) -> list[str]:
        return list(dict.fromkeys(f"{a} {b}" for a, b in zip(across(x), up(y), strict=True)))

    axes = []
    for name, size, scale in ("expected", width, across), ("observed", height, up):
        powers = np.arange(0, size, math.ceil(size / _MOST_TICKS))
        ticks = zip(scale(powers).tolist(), (f"{10**-k:.0g}" for k in powers), strict=True)
        axes.append(Axis(f"{name} p-value", list(ticks)))
    ends = np.array([0, width])
    return Plot(
        axes[0],
        axes[1],
        points="".join(f"M{each}h0" for each in pixels(expected, observed)),
        diagonal="M" + "L".join(pixels(ends, ends)),
        band="M" + "L".join(pixels(expected, upper) + pixels(expected, lower)[::-1]) + "Z",
    )
