"""Evidence for smooth dependence, read off the finest count table.

A grid spends a parameter on every cell, so it is slow to see a gentle trend or a gradual change
of spread. Each term here is a score ``z`` that is close to standard normal under independence,
with a normal prior on its mean. The basis functions are averaged over each bin and not rescaled,
so ties can only shrink a score.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from jaxmrit._kernel.evidence.ladder import FINEST

ORDERS = 4
TREND_VARIANCE = 0.1
"""Prior variance of one correlation between Legendre polynomials of the ranks."""
BANDS = tuple(range(4, 25, 4))
BAND_WIDTH = 8
WAVE_VARIANCE = 0.3
"""Prior share of one column's rank variance that a band of waves along the other explains."""


def legendre(ends: Array, orders: int = ORDERS) -> Array:
    """``[orders, B]``: the mean of each orthonormal polynomial over the bins ``ends[B + 1]``."""
    t = 2 * ends.astype(jnp.float64) / jnp.maximum(ends[-1], 1) - 1
    p = [jnp.ones_like(t), t]
    for k in range(1, orders + 1):
        p.append(((2 * k + 1) * t * p[k] - k * p[k - 1]) / (k + 1))
    integrals = jnp.stack(
        [(p[k + 1] - p[k - 1]) / (2 * k + 1) ** 0.5 for k in range(1, orders + 1)]
    )
    width = jnp.diff(t)
    return jnp.diff(integrals, axis=1) / jnp.where(width > 0, width, 1.0)


def log_normal_evidence(squares: Array, terms: Array | int, variance: Array) -> Array:
    """The log Bayes factor of ``terms`` unit normal scores whose means have this variance."""
    return 0.5 * (squares * variance / (1 + variance) - terms * jnp.log1p(variance))


def log_bayes_factors(table: Array) -> tuple[Array, Array]:
    """The evidence for a low-order trend, and for a wave, in a ``[33, 33]`` cumulative table."""
    n = jnp.maximum(table[-1, -1], 1).astype(jnp.float64)
    cells = jnp.diff(jnp.diff(table, axis=0), axis=1).astype(jnp.float64)
    x_ends, y_ends = table[:, -1], table[-1]
    x_basis, y_basis = legendre(x_ends), legendre(y_ends)
    along_y = jnp.dot(x_basis, cells, precision=lax.Precision.HIGHEST)
    along_x = jnp.dot(cells, y_basis[0], precision=lax.Precision.HIGHEST)

    z = (along_y[:, None] * y_basis).sum(2)
    prior = 1 / np.outer(np.arange(1, ORDERS + 1), np.arange(1, ORDERS + 1))
    trends = log_normal_evidence(z * z / n, 1, TREND_VARIANCE * n) + np.log(prior / prior.sum())

    rows = jnp.maximum(jnp.diff(jnp.stack([x_ends, y_ends]), axis=1), 1).astype(jnp.float64)
    means = jnp.stack([along_x, along_y[0]]) * lax.rsqrt(rows)
    place = np.arange(FINEST)
    cosines = np.cos(np.pi * np.outer(place + 0.5, place) / FINEST) * (2 / FINEST) ** 0.5
    bands = np.array([(start <= place) & (place < start + BAND_WIDTH) for start in BANDS], float)
    spectrum = jnp.dot(means, cosines, precision=lax.Precision.HIGHEST) ** 2
    power = jnp.dot(spectrum, bands.T, precision=lax.Precision.HIGHEST)
    waves = log_normal_evidence(power, BAND_WIDTH, WAVE_VARIANCE * n / BAND_WIDTH)
    return logsumexp(trends), logsumexp(waves) - np.log(waves.size)
