"""Evidence that a few rows are extreme in both columns."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmrit._kernel.arrays import log_sum_exp, take
from jaxmrit._kernel.counting.binning import TAILS
from jaxmrit._kernel.spec import TAIL_WIDTH, DeviceProfile

_HIGH = np.arange(TAIL_WIDTH) >= TAILS
_NO_EVIDENCE = -1e4
"""The log BF of an overlap that does not count. It is finite, so that the log mean always is."""


class Tails(NamedTuple):
    """``[16]`` each: the low tails of one axis, its high tails, and two empty ones."""

    sizes: Array
    log_ways: Array
    """log(size! (n - size)!)"""
    log_sizes: Array


def tails(margin: Array, logfact: Array) -> Tails:
    """The sizes of an axis's tails, from its cumulative counts at the tail boundaries."""
    n = margin[-1]
    sizes = jnp.where(_HIGH, n - margin, margin)
    own = take(logfact, sizes)
    log_sizes = own - take(logfact, jnp.maximum(sizes - 1, 0))
    return Tails(sizes, own + take(logfact, n - sizes), log_sizes)


def log_hypergeometric(k: Array, a: Array, b: Array, n: Array, logfact: Array) -> Array:
    """log h(k), where h(k) = C(a, k) C(n - a, b - k) / C(n, b) is the hypergeometric probability
    that sets of ``a`` and ``b`` out of ``n`` rows have ``k`` in common (Fisher, 1935)."""
    x, y = (take(logfact, size) + take(logfact, n - size) for size in (a, b))
    cells = (take(logfact, cell) for cell in (k, a - k, b - k, n - a - b + k))
    return x + y - take(logfact, n) - sum(cells)


def log_bayes_factor(
    corners: Array, x: Tails, y: Tails, n: Array, logfact: Array, profile: DeviceProfile
) -> Array:
    """log mean(1 / (min(a, b) h(k))) over all pairs of tails, of sizes a and b and overlap k.

    That is the Bayes factor given both margins (Gunel and Dickey, 1974) if any overlap is as likely
    as another. A pair of tails adds 0 if k < 2, if k <= a b / n, or if a or b is over n / 2.
    """
    a, x_ways, log_a = (each[: 2 * TAILS, None] for each in x)
    b, y_ways, log_b = y
    low = corners[: 2 * TAILS]
    with_low_y = jnp.where(_HIGH[: 2 * TAILS, None], corners[-1] - low, low)
    k = jnp.where(_HIGH, a - with_low_y, with_low_y)
    counts = (k >= 2) & (2 * jnp.maximum(a, b) <= n) & (k.astype(float) * n > a.astype(float) * b)
    # 1 / min(a, b), over the hypergeometric probability of k
    cells = sum(take(logfact, cell) for cell in (k, a - k, b - k, n - a - b + k))
    evidence = cells + take(logfact, n) - (x_ways + y_ways) - jnp.minimum(log_a, log_b)
    return log_sum_exp(jnp.where(counts, evidence, _NO_EVIDENCE), profile) - 2 * np.log(2 * TAILS)
