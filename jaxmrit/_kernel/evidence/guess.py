"""A generous guess at a pair's whole evidence, from the part that needs no search.

There is no useful upper bound on what a search adds. It adds little to a normal copula, which the
smooth terms describe well, and much to any pattern beyond that. So the guess grows with that rest.
"""

from collections.abc import Sequence
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.hermite_e import hermevander

from jaxmrit._kernel.arrays import column_sums
from jaxmrit._kernel.evidence.smooth import ORDERS, WAVES

# Tuned against benchmarks/bounded.py.
_SLACK = 9.0
"""Nats added to every guess."""
_FAINT, _PER_FAINT_SQUARE, _PER_SQUARE = 200, 0.2, 0.75
"""Nats for each unit of chi-square that a normal copula leaves: the first 200, and the rest. A
faint pattern does not repay the cells of a grid."""
_BLIND = 3.0
"""The guess for a category, which has no copula, is this many times its evidence so far."""
_POWERS = 16  # terms of Mehler's series


@cache
def _mehler() -> np.ndarray:
    """``[16, 10, 10]``: the covariances of the cosines under a normal copula, by power of its
    correlation. The k-th is E[cos_a He_k] E[cos_b He_k] / k! (Mehler, 1866)."""
    x = np.linspace(-8, 8, 1601)
    weights = np.exp(-x * x / 2) / np.exp(-x * x / 2).sum()
    ranks, powers = weights.cumsum() - weights / 2, np.arange(1, _POWERS + 1)
    hermite = hermevander(x, _POWERS)[:, 1:] / np.sqrt(powers.cumprod(dtype=float))
    means = 2**0.5 * np.cos(np.pi * np.arange(1, ORDERS + 1)[:, None] * ranks) * weights @ hermite
    return np.asarray(np.einsum("ak,bk->kab", means, means))


def ordered(
    evidence: Array, normal: Array, textures: Array, waves: Sequence[Array], n: Array
) -> Array:
    """evidence + 9 + max(0, 0.2 (Q - k), 40 + 0.75 (Q - k - 200)), for pairs along the last axes.

    Q adds k squared scores: the ``textures[10, 10]`` less those of the normal copula that has the
    score ``normal``, and those of each axis's ``waves[32]`` that are too fine to be among them.
    """
    root, expected = jnp.sqrt(n).astype(normal.dtype), jnp.zeros_like(normal)
    for power in _mehler()[::-1].astype(normal.dtype):
        expected += power.reshape(power.shape + (1,) * normal.ndim)
        expected *= jnp.clip(normal / root, -1, 1)
    parts = column_sums((textures - root * expected) ** 2), *(w[ORDERS:WAVES] ** 2 for w in waves)
    beyond = jnp.maximum(sum(map(column_sums, parts)) - (ORDERS**2 + 2 * (WAVES - ORDERS)), 0)
    faint = jnp.minimum(beyond, _FAINT)
    return evidence + _SLACK + _PER_FAINT_SQUARE * faint + _PER_SQUARE * (beyond - faint)


def unordered(evidence: Array) -> Array:
    return _SLACK + _BLIND * jnp.maximum(evidence, 0)
