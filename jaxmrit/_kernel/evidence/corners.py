"""Evidence that a few rows are extreme in both columns."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmrit._kernel.arrays import log_sum_exp, take
from jaxmrit._kernel.counting.binning import TAILS

_HIGH = np.arange(2 * TAILS) >= TAILS


def tail_sizes(margin: Array) -> Array:
    """The rows in each tail, from the cumulative counts at the tail boundaries."""
    return jnp.where(_HIGH, margin[-1] - margin[: 2 * TAILS], margin[: 2 * TAILS])


def log_hypergeometric(k: Array, a: Array, b: Array, n: Array, logfact: Array) -> Array:
    """The log probability that sets of ``a`` and ``b`` out of ``n`` rows have ``k`` in common."""
    x, y = (take(logfact, size) + take(logfact, n - size) for size in (a, b))
    cells = (take(logfact, cell) for cell in (k, a - k, b - k, n - a - b + k))
    return x + y - take(logfact, n) - sum(cells)


def log_bayes_factor(corners: Array, logfact: Array, real: str) -> Array:
    """The mean over all pairs of tails of an exact Bayes factor for their overlap.

    Under dependence any overlap is as likely as another. One of under two rows, or under its
    expectation, counts as no evidence, so independent columns mostly get none at all.
    """
    n, a, b = corners[-1, -1], tail_sizes(corners[:, -1])[:, None], tail_sizes(corners[-1])
    low = corners[: 2 * TAILS, : 2 * TAILS]
    with_low_y = jnp.where(_HIGH[:, None], corners[-1, : 2 * TAILS] - low, low)
    k = jnp.where(_HIGH, a - with_low_y, with_low_y)
    counts = (k >= 2) & (2 * jnp.maximum(a, b) <= n) & (k.astype(float) * n > a.astype(float) * b)
    most = jnp.maximum(jnp.minimum(a, b), 1)
    evidence = take(logfact, most - 1) - take(logfact, most)
    evidence -= log_hypergeometric(k, a, b, n, logfact)
    return log_sum_exp(jnp.where(counts, evidence, -1e4), real) - np.log(k.size)
