"""A category with more levels than features: the other column's residuals, summed in each level.

Each level's indicator is regressed on the conditions, and the residuals are made uncorrelated, so
that the sums S are too. The statistic is sum(S^2) over the levels, divided by their mean variance:
Lin's (1997) score test for a random effect of the category.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmrit._kernel.arrays import count, positions
from jaxmrit._kernel.evidence import tails, terms
from jaxmrit._kernel.evidence.features import FEATURES, HIGH_ORDER, LOW_ORDER
from jaxmrit._kernel.evidence.products import FeatureStats, centred, variances
from jaxmrit._kernel.evidence.rows import Stored, over_rows
from jaxmrit._kernel.evidence.terms import FLAT, Mixture, Traces

# Tuned against benchmarks/conditional.py.
_MASSES = np.array([0.6, 0.05, 0.15])
"""The prior masses of the other column's linear, quadratic and higher-order features."""
_PSEUDO_ROWS = 10
"""A level's variance is pooled with this many typical rows, or a small one would be all noise."""
_NORMAL_REACH = 25.0
"""Up to five standard errors a level counts with Pearson's square, whose mean is exactly 1."""
FEWEST_IN_LEVEL = 0.2
"""A level counts as empty in a pair unless its squared residuals, in rows, sum to more."""
_RAREST = 0.3
"""A level that expects fewer events than this is given the kurtosis of one that expects so many."""


class _ByLevel(NamedTuple):
    """Functions of the other column, summed over the rows of each of the L levels."""

    sums: Array
    """``[L, K]``: its features."""
    variances: Array
    rows: Array  # [L, 1]
    higher: Array
    """``[L, HIGH_ORDER, HIGH_ORDER]``: the products of its higher-order features."""


def compare(
    shared: tuple[Stored, Stored], batch: tuple[Array, ...], *, chunk: int
) -> tuple[Mixture, Array]:
    """The terms of each listed pair, and the share of a feature's variance that the levels explain.

    x is the category. Its ``values`` are its indicators' residuals, scaled like indicators, and its
    ``stats`` the share of them that is free to vary. y is stored as for `products.compare`.
    """

    def factors(x: Stored, y: Stored, _: Array) -> list[tuple[Array, Array]]:
        features, present = y.values[:, :-1], y.values[:, -1:] > 0
        higher = features[:, LOW_ORDER:, None] * features[:, None, LOW_ORDER:]
        spreads = variances(y)[:, :-1] * y.values[:, -1:]
        parts = spreads, present, higher.reshape(len(higher), HIGH_ORDER**2, -1)
        levels = jnp.concatenate([x.values, (x.values != 0).any(1, keepdims=True)], 1)
        products = levels, jnp.concatenate([features, present], 1)
        return [products, (x.values**2, jnp.concatenate(parts, 1))]

    def conclude(sums: list[Array], free: Array, y: FeatureStats) -> tuple[Mixture, Array]:
        spreads, rows, higher = jnp.split(sums[1].astype(jnp.float64), [FEATURES, FEATURES + 1], 1)
        higher = higher.reshape(-1, HIGH_ORDER, HIGH_ORDER)
        return _conclude(_ByLevel(centred(sums[0]), spreads, rows, higher), free, y)

    return over_rows(factors, conclude, shared, batch, chunk)


def _conclude(found: _ByLevel, free: Array, y: FeatureStats) -> tuple[Mixture, Array]:
    rows = found.rows
    n, occupied = jnp.maximum(rows.sum(), 1), jnp.maximum(count(rows > FEWEST_IN_LEVEL), 1)
    typical = found.variances.sum(0).clip(0) / n
    # Under the null, residual ranks have the same variance in every level, so estimating it level
    # by level would only add noise.
    even = y.gridded & (positions(FEATURES) < LOW_ORDER)
    pooled = (jnp.maximum(found.variances, 0) + _PSEUDO_ROWS * typical) / (rows + _PSEUDO_ROWS)
    variance = rows * jnp.where(even, typical, pooled)
    usable = (variance > FLAT) & (rows > FEWEST_IN_LEVEL)
    # The sum of a rare event has a longer tail than a normal's, which counts beyond _NORMAL_REACH.
    own = y.moments
    jumps = tails.Jumps(own.skew, own.excess, own.highest, -own.lowest)
    far = jnp.maximum(tails.chi_square(found.sums, variance.clip(FLAT), jumps), _NORMAL_REACH)
    squares = jnp.where(usable, jnp.minimum(found.sums**2 / variance, far), 0)

    # A level counts by its variance, as in the score test of a random effect.
    weights = usable * variance / jnp.maximum(variance.sum(0) / occupied, FLAT)
    rarity = jnp.where(
        usable, jnp.minimum(jnp.maximum(own.skew**2, own.excess) / variance, 1 / _RAREST), 0
    )
    traces = _traces(weights, rarity, found, free)
    mixture = terms.chi_squares(_MASSES, *terms.matched(_by_term(weights * squares), traces), n)
    return mixture, jnp.clip((squares.sum(0).max() - occupied) / n, 0, 1)


def _traces(weights: Array, rarity: Array, found: _ByLevel, free: Array) -> Traces:
    """The `Traces` of each term's chi-square, where the share ``free`` of the levels can vary.

    Pearson's square for a count with the mean 1 / rarity has the cumulants 1, 2 + rarity and about
    8 + 22 rarity. The k-th trace is the k-th cumulant over 1, 2 and 8.
    """
    rows = found.rows[..., None]
    typical = found.higher.sum(0) / jnp.maximum(rows.sum(), 1)
    within = jax.vmap(terms.traces)(found.higher + _PSEUDO_ROWS * typical)
    is_higher, size = positions(FEATURES) >= LOW_ORDER, jnp.maximum(within.first, 1)
    second, third = (jnp.where(is_higher, (each / size)[:, None], 1) for each in within[1:])
    each = weights, weights**2 * (second + rarity / 2), weights**3 * (third + rarity * 22 / 8)
    return Traces._make(free * _by_term(values) for values in each)


def _by_term(values: Array) -> Array:
    """``values[levels, K]`` summed for the linear, the quadratic and the higher-order terms."""
    totals = values.sum(0).astype(jnp.float64)
    return jnp.append(totals[:LOW_ORDER], totals[LOW_ORDER:].sum())
