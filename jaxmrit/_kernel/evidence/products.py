"""Evidence from products of two columns' residual features x and y.

    T = sum(x y) / sqrt(sum(x^2 y^2))

is the generalised covariance measure of Shah and Peters (2020). It is standard normal if the
columns are independent given the conditions, and nearly so if only one of the two regressions is
good. Its variance is taken from the data, so it may change with the conditions.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.arrays import dot, positions, take
from jaxmrit._kernel.evidence import tails, terms
from jaxmrit._kernel.evidence.features import (
    GROUP_MASSES,
    LINEAR_MASS,
    LOW_ORDER,
    Redundancy,
    Summary,
    feature_support,
    group_sums,
    group_traces,
    groups,
    summarise,
)
from jaxmrit._kernel.evidence.rows import Stored, over_rows
from jaxmrit._kernel.evidence.tails import Jumps, Moments
from jaxmrit._kernel.evidence.terms import FLAT, Mixture, Traces

# Tuned against benchmarks/conditional.py.
SLICED_MASS = 0.06
"""The prior mass of a linear-by-linear product that differs between slices of the conditions."""
_NORMAL_PRODUCT = 9
"""The mean fourth power of a product of two normal scores."""


class FeatureStats(NamedTuple):
    """Statistics of one column's features x, which have mean 0 and variance 1, or are zero."""

    moments: Moments
    unevenness: Any
    """The standard deviation of the linear feature's `variances`."""
    higher: Traces
    """The traces for the higher-order features' correlations, divided by their number."""
    redundancy: Redundancy
    gridded: Any
    """Whether its residual ranks make a grid, which sees more than higher-order products would."""


class Slices(NamedTuple):
    """Several ways to slice the rows, with M slices between them."""

    labels: Any
    """``[runs, ways, RUN]``: the slice of each row, or -1."""
    way: Any
    """``[M]``: the way that each slice belongs to."""
    masses: Any  # [ways]


class Groups(NamedTuple):
    """The chi-squares of `groups`, before their correlations are allowed for."""

    masses: Any
    squares: Any


class Compared(NamedTuple):
    summary: Summary
    """Its terms are those of the linear features alone."""
    groups: Groups
    rough: Mixture
    """The terms of the groups, if their covariance is the Kronecker product of the columns' own."""


def variances(stored: Stored) -> Array:
    """``[C, K + 1, RUN]``: w (x^2 - skew * x), an estimate of each row's variance, and last w.

    x^2 - skew * x has the mean of x^2, without the part that moves with x. For a rare event x^2
    alone would be large just where the event came up, and so hide it. The last stored value is the
    weight w: 0 on a missing row, and else the root of the factor by which fitting cut the variance.
    """
    values, skew = stored.values, jnp.pad(stored.stats.moments.skew, ((0, 0), (0, 1)))
    return jnp.where(_is_weight(stored), 1, values * (values - skew[..., None])) * values[:, -1:]


def compare(
    shared: tuple[Stored, Stored, Slices], batch: tuple[Array, Array, Array], *, chunk: int
) -> Compared:
    """Test each pair. A column's ``values`` are its K features and then the weights of the rows."""
    slices = shared[2]

    def factors(x: Stored, y: Stored, run: Array) -> list[tuple[Array, Array]]:
        inside = take(slices.labels[run], slices.way) == positions(slices.way.size)[:, None]
        a, b = (_features_and_presence(stored) for stored in (x, y))
        u, v = (variances(stored) for stored in (x, y))
        sliced = (a[:, :1], b[:, :1]), (u[:, :1], v[:, :1]), (u[:, -1:], v[:, -1:])
        return [(a, b), (u, v), *((first * inside, second) for first, second in sliced)]

    def conclude(sums: list[Array], x: FeatureStats, y: FeatureStats) -> Compared:
        return _conclude(sums[0], sums[1], [each[:, 0] for each in sums[2:]], x, y, slices)

    return over_rows(factors, conclude, shared[:2], batch, chunk)


def _is_weight(stored: Stored) -> Array:
    return positions(stored.values.shape[1])[:, None] == stored.values.shape[1] - 1


def _features_and_presence(stored: Stored) -> Array:
    return jnp.where(_is_weight(stored), stored.values > 0, stored.values)


def centred(products: Array) -> Array:
    """Sums of products about the means of the rows that a pair shares, if gaps leave it only some.

    The last row and column of ``products`` hold the sums of each function alone.
    """
    means = products[-1, :-1] / jnp.maximum(products[-1, -1], 1)
    return products[:-1, :-1] - jnp.outer(products[:-1, -1], means)


def _conclude(
    products: Array,
    spreads: Array,
    sliced: list[Array],
    x: FeatureStats,
    y: FeatureStats,
    slices: Slices,
) -> Compared:
    """The last row and column of ``products`` and ``spreads`` are those of the weights."""
    n, weight = products[-1, -1].astype(jnp.float64), jnp.maximum(spreads[-1, -1], FLAT)
    sums, x_sums, y_sums = centred(products), products[:-1, -1], products[-1, :-1]
    # What the variance would be if neither column's spread changed with the conditions.
    x_spread = summed_spread(spreads[:-1, -1], x_sums, x.moments)
    y_spread = summed_spread(spreads[-1, :-1], y_sums, y.moments)
    steady, jumps = jnp.outer(x_spread, y_spread) / weight, Jumps.of(x.moments, y.moments)
    variance, usable = jnp.maximum(spreads[:-1, :-1], steady).clip(FLAT), steady > FLAT
    squares = jnp.where(usable, tails.capped_chi_square(sums, variance, jumps), 0)

    noise, linear_jumps = x.unevenness * y.unevenness, Jumps._make(each[0, 0] for each in jumps)
    linear_variance = shrunk_variance(variance[0, 0], steady[0, 0], noise * n**0.5)
    linear = tails.chi_square(sums[0, 0].astype(jnp.float64), linear_variance, linear_jumps)
    # How many of a column's rare values fall in a slice is left to chance, which adds kurtosis.
    kurtosis = x.moments.kurtosis[0] * y.moments.kurtosis[0] - _NORMAL_PRODUCT
    in_slices = linear_jumps._replace(kurtosis=jnp.maximum(kurtosis, linear_jumps.kurtosis))
    between, freedom = _between_slices(sliced, linear_variance / weight, noise, in_slices, slices)
    linear_terms = terms.chi_squares(
        jnp.append(LINEAR_MASS, SLICED_MASS * slices.masses),
        jnp.append(linear, between),
        jnp.append(1.0, freedom) * usable[0, 0],
        n,
    )

    masses = jnp.where(x.gridded & y.gridded, GROUP_MASSES * [1, 1, 1, 0], GROUP_MASSES)
    found = Groups(masses, group_sums(squares))
    scales = jnp.outer(lax.rsqrt(x_spread), lax.rsqrt(y_spread)) * weight / products[-1, -1]
    correlations = jnp.where(usable, sums * scales, 0)
    x_support = feature_support(x_spread, x.moments.kurtosis)
    supports = x_support, feature_support(y_spread, y.moments.kurtosis)
    summary = summarise(linear_terms, correlations, supports, x.redundancy, y.redundancy, n)
    rough = _mixture(
        found, _kronecker(group_sums(usable.astype(sums.dtype)), x.higher, y.higher), n
    )
    return Compared(summary._replace(testable=usable.any()), found, rough)


def summed_spread(variances: Array, sums: Array, moments: Moments) -> Array:
    """``[K]``: a column's summed `variances` on a pair's rows, or its squares if they are more.

    The two differ only if gaps have left the pair more than its share of a rare value, or less.
    """
    return jnp.maximum(variances + jnp.maximum(moments.skew * sums, 0), 0)


def shrunk_variance(variance: Array, steady: Array, noise: Array) -> Array:
    """steady + e - noise^2 / e if e > noise, else steady: James and Stein's (1961) shrinkage.

    Taken at face value, the excess e = variance - steady costs power where the spread is steady.
    """
    excess = (variance - steady).astype(jnp.float64)
    return jnp.maximum(steady, FLAT) + jnp.where(excess > noise, excess - noise**2 / excess, 0)


def _between_slices(
    sliced: list[Array], typical: Array, noise: Array, jumps: Jumps, slices: Slices
) -> tuple[Array, Array]:
    """Cochran's (1954) Q = sum(S^2 / V) - sum(S)^2 / sum(V) for each way of slicing, and its
    degrees of freedom, from the slices' sums S and their variances V, ``[M]`` each."""
    sums, variance, rows = sliced
    variance = shrunk_variance(variance, rows * typical, noise * rows**0.5).astype(sums.dtype)
    squares, occupied = tails.capped_chi_square(sums, variance, jumps), rows > 0
    variance = jnp.maximum(sums**2 / jnp.maximum(squares, FLAT), variance)
    members = (slices.way[:, None] == positions(slices.masses.size)).astype(jnp.float64)
    # Stacked, these would be computed one value at a time on a CPU.
    apart, total, spread, count = (
        dot((each * occupied).astype(jnp.float64), members) for each in (squares, sums, variance, 1)
    )
    return apart - total**2 / jnp.maximum(spread, FLAT), jnp.maximum(count - 1, 0)


def _kronecker(sizes: Array, x: Traces, y: Traces) -> Traces:
    """The traces of a Kronecker product are the products of the traces."""
    return Traces._make(sizes * jnp.stack([1, a, b, a * b]) for a, b in zip(x, y, strict=True))


def _mixture(found: Groups, traces: Traces, n: Array) -> Mixture:
    return terms.chi_squares(found.masses, *terms.matched(found.squares, traces), n)


def _own_products(size: int) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """The (k, m) whose x_k x_m the groups need, and ``[K, K]``: where each is among them."""
    higher, index = np.arange(size) >= LOW_ORDER, np.zeros((size, size), np.int32)
    first, second = np.nonzero(np.triu(higher[:, None] == higher))
    index[first, second] = index[second, first] = np.arange(first.size)
    return (first, second), index


def exact_groups(shared: tuple[Stored, Stored], batch: tuple[Array, ...], *, chunk: int) -> Mixture:
    """`Compared.rough` with the covariance that the products have, for a list of pairs.

    The Kronecker product understates it where both columns' features are correlated in a way that
    changes with the conditions. The batch brings each pair's `Groups` and n.

    The covariance of x_k y_l and x_m y_n is sum((x_k x_m) (y_l y_n)). The groups need few distinct
    products x_k x_m, so one multiply of those gives every entry.
    """
    sizes = [each.values.shape[2] - 1 for each in shared]
    (x_pairs, x_index), (y_pairs, y_index) = map(_own_products, sizes)

    def factors(x: Stored, y: Stored, _: Array) -> list[tuple[Array, Array]]:
        both = (x.values, x_pairs), (y.values, y_pairs)
        a, b = (values[:, first] * values[:, second] for values, (first, second) in both)
        return [(a, b)]

    def conclude(
        sums: list[Array], _: Any, __: Any, masses: Array, squares: Array, n: Array
    ) -> Any:
        entries = (
            x_index[np.ix_(a, a)] * sums[0].shape[1] + y_index[np.ix_(b, b)]
            for a, b in groups(*sizes)
        )
        covariances = [take(sums[0].ravel(), jnp.int32(each)) for each in entries]
        return _mixture(Groups(masses, squares), group_traces(covariances), n)

    return over_rows(factors, conclude, shared, batch, chunk)
