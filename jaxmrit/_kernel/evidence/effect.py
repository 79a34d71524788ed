"""How strong a relation is, and which way it goes."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import entr

from jaxmrit._kernel.arrays import dot, increments
from jaxmrit._kernel.evidence.scores import Scores

_COST_OF_A_CUT = 1.0
"""The nats that a boundary gains on noise by being the best of its candidates."""
MOST_BIAS = 0.9
"""The share of a perfect relation that may be put down to chance, so that it still reaches 1."""


def correlations(cells: Array, x: Scores, y: Scores, n: Array) -> Array:
    """Between the same scores of the two axes."""
    products = dot(dot(x.values, cells), y.values.T).diagonal().astype(jnp.float64)
    return jnp.clip(products / (n * jnp.sqrt(x.spread * y.spread)), -1, 1)


def monotone_strength(correlation: Array, n: Array) -> Array:
    """The size of a correlation, less what chance gives."""
    return jnp.clip((correlation**2 * (n - 1) - 1) / (n - 2), 0, 1) ** 0.5


def grid_strength(
    table: Array, information: Array, shape: Array, fixed: tuple[bool, bool], evidence: Array
) -> Array:
    """Linfoot's sqrt(1 - exp(-2 MI)), over the most that the margins allow.

    ``information`` is that of a grid with ``shape[2]`` occupied strips. Its bias is taken off, and
    the result fades to 0 as the log Bayes factor ``evidence`` does.
    """
    n = table[-1, -1].astype(jnp.float64)
    most = jnp.minimum(*(entr(increments(m) / n).sum() for m in (table[:, -1], table[-1])))
    cuts = shape - 1.0
    bias = (cuts.prod() / 2 + _COST_OF_A_CUT * jnp.where(jnp.array(fixed), 0, cuts).sum()) / n
    bias = jnp.minimum(bias, MOST_BIAS * most)
    found = jnp.maximum(information - bias, jnp.minimum(evidence / n, most - bias))
    share = jnp.expm1(-2 * found) / jnp.expm1(-2 * (most - bias))
    return (jnp.clip(share, 0, 1) * -jnp.expm1(-jnp.maximum(evidence, 0))) ** 0.5
