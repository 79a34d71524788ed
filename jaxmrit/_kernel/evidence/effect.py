"""The strength of a relation, from 0 to 1, with its bias taken off."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmrit._kernel.arrays import log

# Tuned against benchmarks/power.py.
_COST_OF_A_CUT = 1.0
"""The nats that a boundary gains on noise by being the best of its candidates."""
MOST_BIAS = 0.9
"""The share of a perfect relation that may be put down to chance, so that it still reaches 1."""
ENOUGH_ROWS = 10
"""A strength that rests on fewer rows is shrunk in proportion."""
_USUAL = 3.0
"""Three in four independent pairs have a Bayes factor under _USUAL / sqrt(n)."""


def support(rows: Array) -> Array:
    """min(rows / 10, 1): the factor for a strength, from the ``rows`` off the commonest value.

    Two columns that are constant but for the same row agree perfectly, and that says little.
    """
    return jnp.clip(rows / ENOUGH_ROWS, 0, 1)


def beyond_usual(evidence: Array, n: Array) -> Array:
    """A calibrated log Bayes factor, less a usual independent pair's: min(log(3 / sqrt(n)), 0).

    With many rows that is well under 0, so a pair can be significant while its log BF is negative.
    """
    return evidence + jnp.maximum(log(n.astype(jnp.float64)) / 2 - np.log(_USUAL), 0)


def entropy(sizes: Array, n: Array) -> Array:
    """Shannon's (1948) -sum p log p, in nats, of bins that hold ``n`` rows between them."""
    shares = sizes / jnp.maximum(n, 1).astype(jnp.float64)
    return -(shares * log(jnp.where(sizes > 0, shares, 1))).sum()


def monotone_strength(correlation: Array, n: Array) -> Array:
    """sqrt(1 - (1 - r^2) (n - 1) / (n - 2)): the root of Ezekiel's (1930) adjusted R^2."""
    return jnp.clip((correlation**2 * (n - 1) - 1) / (n - 2), 0, 1) ** 0.5


def grid_strength(
    information: Array,
    shape: Array,
    most: Array,
    evidence: Array,
    n: Array,
    unordered: tuple[Any, ...],
) -> Array:
    """sqrt(1 - 1 / BF) L(MI) / L(most - bias), for Linfoot's (1957) L(x) = sqrt(1 - exp(-2 x)).

    MI = max(information - bias, evidence / n), ``evidence`` is log BF and ``most`` is an entropy.
    The bias for a ``shape`` I x J is Miller's (1955) (I - 1)(J - 1) / 2n plus the cost of the cuts.
    """
    cuts = shape - 1.0
    bias = (cuts.prod() / 2 + _COST_OF_A_CUT * jnp.where(jnp.array(unordered), 0, cuts).sum()) / n
    bias = jnp.minimum(bias, MOST_BIAS * most)
    found = jnp.maximum(information - bias, jnp.minimum(evidence / n, most - bias))
    share = jnp.expm1(-2 * found) / jnp.expm1(-2 * (most - bias))
    return (jnp.clip(share, 0, 1) * -jnp.expm1(-jnp.maximum(evidence, 0))) ** 0.5
