"""Projection pursuit (Friedman and Stuetzle, 1981): y = g(w . z), for one direction w.

A curve along a slanted direction is cheap here, and takes hundreds of terms in a product basis.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.arrays import dot, take
from jaxmrit._kernel.regression import ridge
from jaxmrit._kernel.regression.ridge import Design, Rows, centred

# Tuned against benchmarks/conditional.py.
_COARSE, _FINE = 10, 24
"""Cosines of the curve while its direction is sought, and afterwards."""
_ITERATIONS = 4
"""Gauss-Newton steps from each starting direction. Each costs a regression."""
SAMPLE = 512
"""Rows on which the direction is sought. The last step, on all of them, makes it exact."""
_RIDGE = 0.3
"""Keeps the fit along a direction solvable where the rows cover little of it."""


def whiten(z: Array, rows: Rows) -> Array:
    """Uncorrelated combinations of ``z[D, N]``. Directions with no spread become zero."""
    z = centred(z, rows)
    values, vectors = jnp.linalg.eigh(dot(z, z.T) / rows.real.sum())
    return dot((vectors * jnp.where(values > 1e-3, lax.rsqrt(jnp.abs(values) + 1e-12), 0)).T, z)


def _solve(features: Array, targets: Array) -> Array:
    gram = dot(features, features.T) + _RIDGE * jnp.eye(len(features))
    return jax.scipy.linalg.solve(gram, dot(features, targets.T), assume_a="pos").T


def _unit(vector: Array) -> Array:
    return vector * lax.rsqrt((vector**2).sum() + 1e-300)


def _linearised(
    white: Array, direction: Array, targets: Array, rows: Rows, waves: int
) -> tuple[Array, Array]:
    """Features of a curve along ``direction`` and of its gradient in w, and its squared error."""
    scales = [ridge.LINEAR_SCALE, ridge.SQUARE_SCALE, *map(ridge.wave_scale, range(1, waves + 1))]
    projection = dot(direction, white)
    features, slopes = jax.jvp(
        lambda projection: ridge.factors(projection, waves)[1:] * np.array(scales)[:, None],
        (projection,),
        (jnp.ones_like(projection),),
    )
    features = centred(features, rows)
    curves = _solve(features, targets)
    turns = (white - direction[:, None] * projection) * dot(curves, slopes)[:, None]
    error = ((targets - dot(curves, features)) ** 2).sum()
    return jnp.concatenate([features, centred(turns.reshape(-1, projection.size), rows)]), error


def design(white: Array, targets: Array, sample: Array, rows: Rows) -> Design:
    """A design along the best direction of any scale of ``white[S, D, N]``.

    Gauss-Newton steps find it for the first of the centred ``targets[K, N]``.
    """
    real = take(rows.real, sample)
    few = Rows(real / real.sum(), None)
    target, some = centred(take(targets[0], sample), few), white[..., sample]

    # The least-squares slope finds an odd curve, and the principal Hessian direction (Li, 1992) an
    # even one.
    def starts(z: Array) -> Array:
        slope = dot(z, target) / real.sum()
        curvatures, axes = jnp.linalg.eigh(dot(z * (target - dot(slope, z)), z.T))
        return jnp.stack([_unit(slope), axes[:, jnp.argmax(jnp.abs(curvatures))]])

    def descend(z: Array, start: Array) -> tuple[Array, Array]:
        def step(direction: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
            features, error = _linearised(z, direction, target[None], few, _COARSE)
            following = _unit(direction + _solve(features, target)[-len(z) :])
            return following, (following, error)

        directions, errors = lax.scan(step, start, length=_ITERATIONS)[1]
        return directions[jnp.argmin(errors)], errors.min()

    every = jnp.repeat(some, 2, 0), lax.map(starts, some).reshape(2 * len(some), -1)
    directions, errors = lax.map(lambda each: descend(*each), every)
    best = jnp.argmin(errors)
    features, _ = _linearised(white[best // 2], directions[best], targets, rows, _FINE)
    return ridge.decompose(features, rows)
