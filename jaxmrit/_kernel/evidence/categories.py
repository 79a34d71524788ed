"""Evidence for a weak effect spread over many levels of a category.

Eq. 7 expects every cell to differ widely, so with many levels it overlooks anything less.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmrit._kernel.arrays import count, dot, log, take
from jaxmrit._kernel.evidence import smooth
from jaxmrit._kernel.evidence.scores import RANK

_LOW, _HIGH, _POINTS = -16.0, 5.5, 1024
"""The log expected counts that are tabulated. Above them a count is as good as normal."""
_LOCAL = 4.5
"""The expected excess over sqrt(terms): about 3 standard deviations. With more, the tail of the
null would fall more slowly than 1 / BF."""


@cache
def _poisson_table() -> np.ndarray:
    """For a Poisson count K: its entropy, and the curvature and unexplained variance of log K!."""
    mean, k = np.exp(np.linspace(_LOW, _HIGH, _POINTS))[:, None], np.arange(500)
    logfact = np.cumsum(np.log(np.maximum(k, 1)))
    log_mass = k * np.log(mean) - mean - logfact
    mass = np.exp(log_mass)
    centred = logfact - (mass * logfact).sum(1, keepdims=True)
    spread = (mass * centred**2).sum(1) - (mass * centred * k).sum(1) ** 2 / mean[:, 0]
    curvature = (mass * np.log1p(1 / (k + 1)) * mean).sum(1)
    return np.stack([-(mass * log_mass).sum(1), curvature, spread], 1)


def deviance(cells: Array, logfact: Array) -> tuple[Array, Array]:
    """A chi-square and its degrees of freedom, from how improbable ``cells[I, J]`` is."""
    excess, terms = surprise(cells, logfact)
    return excess + jnp.maximum(terms, 1), jnp.maximum(terms, 1)


def surprise(cells: Array, logfact: Array) -> tuple[Array, Array]:
    """Twice the table's negative log probability less its mean, and half the variance of that.

    Its mean and variance under independence come from Poisson counts, corrected for the fixed
    margins, so they hold in sparse tables too.
    """
    n = jnp.maximum(cells.sum(), 2).astype(jnp.float64)
    x, y = cells.sum(1)[:, None] / n, cells.sum(0) / n
    expected, free = n * x * y, (1 - x) * (1 - y)
    logs = log(jnp.maximum(expected, 1e-30))
    place = (jnp.clip(logs, _LOW, _HIGH) - _LOW) * ((_POINTS - 1.001) / (_HIGH - _LOW))
    below, above = (
        take(jnp.asarray(_poisson_table()), place.astype(jnp.int32) + k) for k in (0, 1)
    )
    found = (below + (above - below) * (place % 1)[..., None]) * (expected > 0)[..., None]
    mean = expected * (logs - 1) + found[..., 0] + 0.5 * jnp.maximum(logs - _HIGH, 0)
    mean += 0.5 * found[..., 1] * (free * n / (n - 1) - 1)
    return 2 * (take(logfact, cells) - mean).sum(), 2 * (found[..., 2] * free).sum()


def shifts(cells: Array, scores: Array) -> tuple[Array, Array]:
    """The same for differences between the levels in the mean normal score, and in its square."""
    sizes = cells.sum(1)
    sums = dot(scores[:RANK], cells.T)
    terms = jnp.maximum(count(sizes > 0) - 1, 1).astype(jnp.float64)
    return (sums * sums / jnp.maximum(sizes, 1)).sum(1).astype(jnp.float64), terms


def log_bayes_factor(squares: Array, terms: Array, n: Array) -> Array:
    spread, mass = smooth.local_spread(n / terms**0.5, _LOCAL / terms**0.5)
    return smooth.log_normal_evidence(squares, terms, spread) + mass
