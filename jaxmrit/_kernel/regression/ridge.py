"""Ridge regression on a fixed basis, with the penalty chosen by leave-one-out error.

A design is decomposed once. After that the fit of any column, at every penalty and with its exact
leave-one-out error, is a few matrix multiplies.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

WAVES = 30
FACTORS = 3 + WAVES
"""Each variable has the factors 1, z and z**2 - 1, then the cosines."""
LINEAR_SCALE, SQUARE_SCALE = 4.0, 0.5
_PENALTIES = np.logspace(-4, 6, 21)
_SQUASH = 1.5
_UNDERSMOOTH = 2
"""Steps below the best penalty. Bias is shared by both residuals of a pair; noise is not."""
dot = partial(jnp.dot, precision=lax.Precision.HIGHEST)


class Design(NamedTuple):
    basis: Array
    """``[N, M]``: orthogonal centred features. Padding rows are zero."""
    shrink: Array
    """``[M, L]``: one over (eigenvalue + penalty)."""
    free: Array
    """``[N, L]``: one minus the leverage of each row."""
    real: Array
    """``[N]``: which rows are not padding."""


class Fit(NamedTuple):
    values: Array
    free: Array
    error: Array
    """The sum of squared leave-one-out errors."""
    penalty: Array


def wave_scale(*waves: int) -> float:
    """The prior scale of a product of cosines: a Matern-like spectrum, less for interactions."""
    return 0.35 ** (len(waves) - 1) / (1 + sum(k * k for k in waves) / 4)


def factors(z: Array, waves: int = WAVES) -> Array:
    """``[..., 3 + waves, N]`` from normal scores ``z[..., N]``."""
    first = jnp.cos(np.pi * ndtr(z / _SQUASH))

    def following(last: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (last[1], 2 * first * last[1] - last[0]), 2**0.5 * last[1]

    # Chebyshev's recurrence: a float64 cosine costs as much as twenty of these steps.
    cosines = lax.scan(following, (jnp.ones_like(z), first), length=waves)[1]
    powers = jnp.stack([jnp.ones_like(z), z, (z * z - 1) / 2**0.5])
    return jnp.moveaxis(jnp.concatenate([powers, cosines]), 0, -2)


def centred(values: Array, real: Array) -> Array:
    """``values[..., N]`` less their mean, and zero on padding rows."""
    total = jnp.where(real, values, 0).sum(-1, keepdims=True)
    return jnp.where(real, values - total / real.sum(), 0)


def decompose(features: Array, real: Array) -> Design:
    """The design of ``features[M, N]``, each already scaled by its prior."""
    features = centred(features, real)
    values, vectors = jnp.linalg.eigh(dot(features, features.T))
    basis = dot(features.T, vectors)
    shrink = 1 / (jnp.maximum(values, 0)[:, None] + _PENALTIES)
    free = jnp.maximum(1 - 1 / real.sum() - dot(basis**2, shrink), 1e-6)
    return Design(basis, shrink, free, real)


def fit(design: Design, target: Array) -> Fit:
    spread = centred(target, design.real)
    fits = dot(design.basis, dot(spread, design.basis)[:, None] * design.shrink)
    errors = (((spread[:, None] - fits) / design.free) ** 2).sum(0)
    penalty = jnp.maximum(jnp.argmin(errors) - _UNDERSMOOTH, 0)
    mean = jnp.where(design.real, target, 0).sum() / design.real.sum()
    return Fit(mean + fits[:, penalty], design.free[:, penalty], errors.min(), penalty)


def left_out(design: Design, target: Array) -> Array:
    """What the other rows predict for each row."""
    found = fit(design, target)
    return target - (target - found.values) / found.free


def left_out_errors(design: Design, penalty: Array, targets: Array) -> Array:
    """The leave-one-out errors of ``targets[K, N]``, all at one penalty."""
    spread = centred(targets, design.real)
    fits = dot(dot(spread, design.basis) * design.shrink[:, penalty], design.basis.T)
    return (spread - fits) / design.free[:, penalty]
