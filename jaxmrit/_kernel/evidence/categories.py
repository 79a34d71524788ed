"""Evidence for a weak effect spread over many levels of a category.

Eq. 7 expects every cell to differ widely, so with many levels it overlooks anything less.
"""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmrit._kernel.arrays import count, dot, log, take
from jaxmrit._kernel.evidence import smooth
from jaxmrit._kernel.evidence.scores import RANK, tie_corrected

# Tuned against benchmarks/power.py.
_LOW, _HIGH, _POINTS = -16.0, 5.5, 1024
"""The log expected counts that are tabulated. Above them a count is as good as normal."""
_LOCAL = 4.5
"""A chi-square's prior excess over its mean, in units of sqrt(terms): about 3 standard deviations.
With more, the tail of the null would fall more slowly than 1 / BF."""


@cache
def _poisson_table() -> np.ndarray:
    """``[_POINTS, 4]``, for a Poisson count K with mean e: its entropy; e times the mean curvature
    of log K!; the slope of log K! on K, less log e; and the residual variance about that line."""
    mean, k = np.exp(np.linspace(_LOW, _HIGH, _POINTS))[:, None], np.arange(500)
    logfact = np.cumsum(np.log(np.maximum(k, 1)))
    log_mass = k * np.log(mean) - mean - logfact
    mass = np.exp(log_mass)
    centred = logfact - (mass * logfact).sum(1, keepdims=True)
    spread = (mass * centred**2).sum(1) - (mass * centred * k).sum(1) ** 2 / mean[:, 0]
    curvature = (mass * np.log1p(1 / (k + 1)) * mean).sum(1)
    slope = (mass * np.log((k + 1) / mean)).sum(1)
    return np.stack([-(mass * log_mass).sum(1), curvature, slope, spread], 1)


class Deviance(NamedTuple):
    """Twice a table's negative log probability, whose cumulants add up over independent tables."""

    excess: Array
    """The deviance less its mean."""
    second: Array
    """Its variance over 2. For a chi-square this is the degrees of freedom."""
    third: Array
    """Its third cumulant over 8. For a chi-square this too is the degrees of freedom."""

    def chi_square(self) -> tuple[Array, Array]:
        """A chi-square and its degrees of freedom, with the same z-score and at least the skew."""
        second = jnp.maximum(self.second, 1)
        ratio = second / jnp.maximum(self.third, second)
        freedom = jnp.maximum(second * ratio**2, 1)
        return self.excess * ratio + freedom, freedom


def deviance(cells: Array, logfact: Array) -> Deviance:
    """2 (sum log K! - its mean), for the counts K of ``cells[I, J]`` (Freeman and Halton, 1951).

    The cumulants are those of Poisson counts with the expected values e, given the margins
    (McCullagh, 1986). Each log K! is a line in K plus a remainder. The margins fix the part of the
    lines' slopes that is a row's effect plus a column's. What is left of a slope, about -log e
    where two rare levels meet, is the jump that one row in that cell causes.
    """
    n = jnp.maximum(cells.sum(), 2).astype(jnp.float64)
    x, y = cells.sum(1)[:, None] / n, cells.sum(0) / n
    expected, free = n * x * y, (1 - x) * (1 - y)
    logs = log(jnp.maximum(expected, 1e-30))
    position = (jnp.clip(logs, _LOW, _HIGH) - _LOW) * ((_POINTS - 1.001) / (_HIGH - _LOW))
    below, above = (
        take(jnp.asarray(_poisson_table()), position.astype(jnp.int32) + k) for k in (0, 1)
    )
    found = (below + (above - below) * (position % 1)[..., None]) * (expected > 0)[..., None]
    entropy, curvature, slope, spread = jnp.moveaxis(found, -1, 0)
    mean = expected * (logs - 1) + entropy + 0.5 * jnp.maximum(logs - _HIGH, 0)
    mean += 0.5 * curvature * (free * n / (n - 1) - 1)

    jump = jnp.where(logs < _HIGH, slope, 0)
    jump -= (jump * x).sum(0)
    jump -= (jump * y).sum(1, keepdims=True)
    variance = spread * free + expected * jump**2
    third = 2 * spread * free + expected * jump**2 * (jump + 3 * curvature * free)
    return Deviance(2 * (take(logfact, cells) - mean).sum(), 2 * variance.sum(), third.sum())


def shifts(cells: Array, y: smooth.Basis) -> tuple[Array, Array]:
    """Chi-squares for shifts of y between the levels: sum((sum of y's scores)^2 / rows).

    For normal scores that is van der Waerden's (1952) test, and for their squares Klotz's (1962). A
    level's sum is skewed if it has few rows, or y is mostly one value: see `tie_corrected`.
    """
    sizes = cells.sum(1)
    sums, rows = dot(y.normal, cells.T), jnp.maximum(sizes, 1)
    squares = tie_corrected(sums * sums / rows, y.variances[:RANK, None], y.skew[:RANK, None], rows)
    terms = jnp.maximum(count(sizes > 0) - 1, 1).astype(jnp.float64)
    return squares.sum(1).astype(jnp.float64), terms


def log_bayes_factor(squares: Array, terms: Array, n: Array) -> Array:
    """`smooth.log_normal_evidence` with the prior variance min(n, _LOCAL) / sqrt(terms), plus the
    log prior mass of so small an effect, log(min(_LOCAL / n, 1)) / 2."""
    spread, mass = smooth.local_spread(n / terms**0.5, _LOCAL / terms**0.5)
    return smooth.log_normal_evidence(squares, terms, spread) + mass
