"""Removing the conditioning variables from a column, by ridge regression on a fixed basis.

The design is decomposed once per conditioning set. After that the fit of any column, at every
penalty and with its exact leave-one-out error, is a few matrix multiplies.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from .arrays import positions, take

WAVES = 30
"""Each variable has the factors 1, z, z**2 - 1, and this many cosines."""
FACTORS = 3 + WAVES
_PENALTIES = np.logspace(-3.5, 6, 20)
_SQUASH = 1.5
_dot = partial(jnp.dot, precision=lax.Precision.HIGHEST)


class Design(NamedTuple):
    basis: Array
    """``[N, M]``: orthogonal centred features. Padding rows are zero."""
    shrink: Array
    """``[M, L]``: one over (eigenvalue + penalty)."""
    free: Array
    """``[N, L]``: one minus the leverage of each row."""
    real: Array
    """``[N]``: which rows are not padding."""


@jax.jit
def decompose(z: Array, n: Array, factors: Array, scales: Array) -> Design:
    """Features of the normal scores ``z[N, D]``: products of ``factors[M, 4]``, times ``scales``."""
    real = positions(z.shape[0]) < n
    z = z.T[:, None, :]
    waves = 2**0.5 * jnp.cos(np.pi * np.arange(1, WAVES + 1)[:, None] * ndtr(z / _SQUASH))
    single = jnp.concatenate([jnp.ones_like(z), z, (z * z - 1) / 2**0.5, waves], 1)
    single = single.reshape(-1, real.size)
    features = scales[:, None] * real
    for factor in factors.T:
        features *= take(single, factor)
    features = (features - features.sum(1, keepdims=True) / n) * real
    values, vectors = jnp.linalg.eigh(_dot(features, features.T))
    basis = _dot(features.T, vectors)
    shrink = 1 / (jnp.maximum(values, 0)[:, None] + _PENALTIES)
    return Design(basis, shrink, jnp.maximum(1 - 1 / n - _dot(basis**2, shrink), 1e-6), real)


def _ridge(design: Design, target: Array) -> tuple[Array, Array]:
    """The fit with the least leave-one-out error, and one minus its leverages."""
    mean = jnp.where(design.real, target, 0).sum() / design.real.sum()
    centred = jnp.where(design.real, target - mean, 0)
    fits = _dot(design.basis, _dot(centred, design.basis)[:, None] * design.shrink)
    best = jnp.argmin((((centred[:, None] - fits) / design.free) ** 2).sum(0))
    return mean + fits[:, best], design.free[:, best]


def _left_out(design: Design, target: Array) -> Array:
    """What the other rows predict for each row."""
    fit, free = _ridge(design, target)
    return target - (target - fit) / free


@jax.jit
def expectation(design: Design, target: Array) -> Array:
    """The conditional mean of ``target[N]``, each row predicted from the others."""
    return _left_out(design, target)


@jax.jit
def local_ranks(design: Design, scores: Array, untied: Array, reach: Array) -> Array:
    """The position of each row in its conditional distribution, between 0 and 1.

    ``scores`` are the column's normal scores, and ``untied`` the same with ties broken at random.
    The mean and the scale go first. What is left can still change shape with the mean, as counts
    do, so each residual is then ranked among the ``2 * reach`` rows nearest in fitted mean.
    """
    real, n = design.real, design.real.sum()
    fit, free = _ridge(design, scores)
    residual = (untied - fit) * lax.rsqrt(free)
    for _ in range(2):
        size = jnp.abs(residual)
        typical = jnp.where(real, size, 0).sum() / n + 1e-300
        soft = jnp.log(size / typical + 0.3)
        residual *= jnp.exp(-1.25 * _left_out(design, soft)) / typical

    order = jnp.argsort(jnp.where(real, fit, jnp.inf), stable=True)
    ordered, place = residual[order], positions(real.size)
    doubled = jnp.tile(ordered, 3)

    def compare(offset: Array, below: Array) -> Array:
        other = lax.dynamic_slice_in_dim(doubled, real.size + offset, real.size)
        return below + ((other < ordered) & (place + offset >= 0) & (place + offset < n))

    below = lax.fori_loop(-reach, reach + 1, compare, jnp.zeros(real.size, jnp.int32))
    window = jnp.minimum(place + reach, n - 1) - jnp.maximum(place - reach, 0) + 1
    ranks = (below + 0.5 + 0.5 * ordered / (1 + jnp.abs(ordered))) / window
    return jnp.zeros(real.size).at[order].set(ranks)
