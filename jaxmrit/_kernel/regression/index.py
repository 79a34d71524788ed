"""Projection pursuit: the one direction of the conditions that best explains a column.

A curve along a slanted direction is cheap here, and takes hundreds of terms in a product basis.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.regression import ridge
from jaxmrit._kernel.regression.ridge import Design, centred, dot

_WAVES = 14
_SCALES = np.array(
    [ridge.LINEAR_SCALE, ridge.SQUARE_SCALE, *map(ridge.wave_scale, range(1, _WAVES + 1))]
)
_ITERATIONS = 5


def whiten(z: Array, real: Array) -> Array:
    """Uncorrelated combinations of ``z[D, N]``. Directions with no spread become zero."""
    z = centred(z, real)
    values, vectors = jnp.linalg.eigh(dot(z, z.T) / real.sum())
    return dot((vectors * jnp.where(values > 1e-3, lax.rsqrt(jnp.abs(values) + 1e-12), 0)).T, z)


def _features(place: Array) -> Array:
    return ridge.factors(place, _WAVES)[1:] * _SCALES[:, None]


def _solve(features: Array, target: Array, penalty: float) -> Array:
    gram = dot(features, features.T) + penalty * jnp.eye(len(features))
    return jax.scipy.linalg.solve(gram, dot(features, target), assume_a="pos")


def _unit(vector: Array) -> Array:
    return vector * lax.rsqrt((vector**2).sum() + 1e-300)


def design(white: Array, target: Array, real: Array) -> Design:
    """A design along the best direction of ``white[D, N]``, found by Gauss-Newton steps."""
    target = centred(target, real)

    def improve(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        direction, best, least = state
        place = dot(direction, white)
        features, slopes = jax.jvp(_features, (place,), (jnp.ones_like(place),))
        features = centred(features, real)
        curve = _solve(features, target, 0.3)
        error = ((target - dot(curve, features)) ** 2).sum()
        across = white - direction[:, None] * place
        both = jnp.concatenate([features, centred(across * dot(curve, slopes), real)])
        turn = _solve(both, target, 0.3)[len(features) :]
        best = jnp.where(error < least, direction, best)
        return _unit(direction + turn), best, jnp.minimum(error, least)

    # The slope finds an odd curve and the curvature an even one.
    slope = dot(white, target) / real.sum()
    bends, axes = jnp.linalg.eigh(dot(white * (target - dot(slope, white)), white.T))
    starts = jnp.stack([_unit(slope), axes[:, jnp.argmax(jnp.abs(bends))]])
    _, found, errors = lax.map(
        lambda start: lax.fori_loop(0, _ITERATIONS, improve, (start, start, jnp.float64(jnp.inf))),
        starts,
    )
    return ridge.decompose(_features(dot(found[jnp.argmin(errors)], white)), real)
