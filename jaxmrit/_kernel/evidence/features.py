"""The features of a column, the groups in which their products are tested, and the summary."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmrit._kernel.arrays import dot
from jaxmrit._kernel.evidence.effect import MOST_BIAS, monotone_strength, support
from jaxmrit._kernel.evidence.terms import FLAT, Mixture, Traces, traces

# Tuned against benchmarks/conditional.py.
LOW_ORDER, HIGH_ORDER = 2, 8
"""A column's features are a linear term, its normal score; a quadratic one; and then higher-order
ones, which are cosines or indicators."""
FEATURES = LOW_ORDER + HIGH_ORDER
LINEAR_MASS = 0.6
"""The prior mass of linear by linear. With less, Fisher's z would be far ahead on a line."""
GROUP_MASSES = np.array([0.05, 0.12, 0.12, 0.1])
"""The prior mass of each of `groups`. A pair shares out the mass of the terms that it has."""


def groups(x_size: int, y_size: int) -> list[np.ndarray]:
    """Of so many features, ``[2, products]``: those of x and y that each group multiplies.

    The groups are: quadratic; higher by linear; its reverse; higher by higher.
    """
    both, low, high = np.indices((x_size, y_size)), slice(LOW_ORDER), slice(LOW_ORDER, None)
    others = both[:, high, 0], both[:, 0, high], both[:, high, high].reshape(2, -1)
    return [both[:, low, low].reshape(2, -1)[:, 1:], *others]


def group_sums(products: Array) -> Array:
    members = np.zeros((*products.shape, GROUP_MASSES.size), products.dtype)
    for group, (x, y) in enumerate(groups(*products.shape)):
        members[x, y, group] = 1
    return dot(products.ravel(), members.reshape(products.size, -1)).astype(jnp.float64)


def group_traces(covariances: list[Array]) -> Traces:
    found = zip(*map(traces, covariances), strict=True)
    return Traces._make(jnp.stack(each).astype(jnp.float64) for each in found)


class Summary(NamedTuple):
    """What any conditional test finds for a pair."""

    terms: Mixture
    trend: Any
    monotone: Any
    """The strength of that trend."""
    shared: Any
    """Escoufier's RV coefficient of the features, less its bias."""
    n: Any
    testable: Any
    mutual_information: Any
    """NaN where no table gives it."""


class Redundancy(NamedTuple):
    """Two sums over the correlation matrix of one column's own features. ``size`` is its trace."""

    size: Any
    squares: Any
    """The sum of its squared entries."""


def feature_support(rows: Array, kurtosis: Array) -> Array:
    """`support` for features. ``rows`` over the kurtosis less 2 is the number of events for a rare
    event, and all the rows for a normal score."""
    return support(rows / jnp.maximum(kurtosis - 2, 1))


def summarise(
    terms: Mixture,
    correlations: Array,
    supports: tuple[Array, Array],
    x: Redundancy,
    y: Redundancy,
    n: Array,
) -> Summary:
    """The sizes of the effect, from the ``correlations[K, K]`` r of two columns' features.

    The RV coefficient of Robert and Escoufier (1976) is sum(r^2) / sqrt(sum(Rx^2) sum(Ry^2)), where
    Rx and Ry are each column's own. Each r is first shrunk by its `feature_support`.
    """
    most, kept = jnp.sqrt(x.squares * y.squares), jnp.minimum(supports[0][:, None], supports[1])
    chance = jnp.minimum(x.size * y.size / jnp.maximum(n, 1), MOST_BIAS * most)
    squares = ((correlations.clip(-1, 1) * kept) ** 2).sum()
    shared = jnp.clip((squares - chance) / (most - chance + FLAT), 0, 1)
    trend = jnp.clip(correlations[0, 0], -1, 1).astype(jnp.float64)
    monotone = monotone_strength(trend, n) * kept[0, 0]
    return Summary(terms, trend, monotone, shared, n, most > 0, jnp.nan)
