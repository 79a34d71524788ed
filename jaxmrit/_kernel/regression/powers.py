"""A product of powers of the conditions, such as z1 / z2 or weight / height^2.

Its values can span many orders of magnitude, and no fixed basis follows them closely enough.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.arrays import dot
from jaxmrit._kernel.regression import ridge
from jaxmrit._kernel.regression.ridge import Design, Rows, centred

# Tuned against benchmarks/conditional.py.
_STEEPNESS = np.outer([1, -1], np.geomspace(0.1, 3, 10)).ravel()
"""The standard deviations of the product's logarithm that are tried as a start, with each sign."""
_STEPS, _LONGEST_STEP = 16, 0.5
"""The number of Gauss-Newton steps, and the most that one changes a standardised log's power."""
_TAIL = 1.0
"""The normal score beyond which the product outweighs the straight lines, in the longer tail."""
_MOST_ORDERS = 40.0
"""Bounds the product's logarithm, so that a bad step cannot overflow."""


def design(logs: Array, raw: Array, scores: Array, values: Array, rows: Rows) -> Design:
    """A design for ``values = a exp(powers . logs) + b . raw``, with the powers fitted to them.

    ``logs`` and ``raw`` are the standardised conditions ``[D, N]``. The normal ``scores`` of the
    values give the directions that the powers start from.
    """

    def product(powers: Array) -> Array:
        found = jnp.exp(jnp.clip(dot(powers, logs), -_MOST_ORDERS, _MOST_ORDERS)) * rows.real
        return found * lax.rsqrt((found**2).sum() / rows.real.sum())

    def features(powers: Array) -> Array:
        """The product, its derivatives in the powers, and the straight lines."""
        found = product(powers)
        return centred(jnp.concatenate([found[None], found * logs, raw]), rows)

    def step(powers: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        linearised = features(powers)
        weights = _least_squares(linearised, values)
        change = jnp.nan_to_num(weights[1 : 1 + len(logs)] / weights[0])
        change /= jnp.maximum(jnp.abs(change).max() / _LONGEST_STEP, 1)
        return powers + change, (powers, ((values - dot(weights, linearised)) ** 2).sum())

    def descend(among: Array) -> tuple[Array, Array]:
        """Each step's powers and error, starting from the scores' slope ``among`` some rows."""
        some = Rows(among / among.sum(), None)
        direction = _least_squares(centred(logs, some), centred(scores, some))
        direction *= lax.rsqrt((dot(direction, logs) ** 2).sum() / rows.real.sum() + 1e-300)
        starts = jnp.outer(_STEEPNESS, direction)
        curves = centred(jax.vmap(product)(starts), rows)
        explained = dot(curves, values) ** 2 / ((curves**2).sum(1) + 1e-300)
        return lax.scan(step, starts[jnp.argmax(explained)], length=_STEPS)[1]

    far = rows.real & (scores * jnp.sign((values**3).sum()) > _TAIL)
    tried, errors = lax.map(descend, jnp.stack([rows.real, far]))
    best = tried.reshape(-1, len(logs))[jnp.argmin(jnp.nan_to_num(errors, nan=jnp.inf))]
    return ridge.decompose(ridge.LINEAR_SCALE * features(best), rows)


def _least_squares(features: Array, target: Array) -> Array:
    """Least-squares weights, with just enough of a ridge for zero or repeated features."""
    gram = dot(features, features.T) + 1e-6 * jnp.eye(len(features))
    return jax.scipy.linalg.solve(gram, dot(features, target), assume_a="pos")
