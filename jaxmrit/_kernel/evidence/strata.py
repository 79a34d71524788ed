"""Two discrete columns given discrete ones: a table for each stratum, with its margins fixed."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._kernel import arrays
from jaxmrit._kernel.arrays import (
    column_maxima,
    column_minima,
    column_sums,
    count,
    take,
)
from jaxmrit._kernel.counting.tables import count_strata
from jaxmrit._kernel.evidence import categories, tails, terms
from jaxmrit._kernel.evidence.dirichlet import log_fair_margin, log_normaliser
from jaxmrit._kernel.evidence.effect import entropy
from jaxmrit._kernel.evidence.features import (
    GROUP_MASSES,
    LINEAR_MASS,
    LOW_ORDER,
    Redundancy,
    Summary,
    feature_support,
    group_sums,
    group_traces,
    summarise,
)
from jaxmrit._kernel.evidence.terms import FLAT, Mixture
from jaxmrit._kernel.spec import CompileHints, DeviceProfile

# Tuned against benchmarks/conditional.py.
_STRATA_MASS = 0.25
"""The prior mass of dependence that differs between strata, beside those of the pooled terms."""
_FEWEST = 8
"""Rows that a stratum needs for the moments of its deviance to be close."""


def _sum(subscripts: str, *arrays: Array) -> Array:
    return jnp.einsum(subscripts, *arrays, precision=lax.Precision.HIGHEST)


class _Within(NamedTuple):
    """Sums and extremes of features centred in each stratum: ``[S, K, K]``, then ``[S, K]``."""

    products: Array
    cubes: Array
    fourths: Array
    excess: Array
    """The fourth powers less a normal's, and at least that of the furthest row."""
    highest: Array
    lowest: Array


def _within(margin: Array, features: Array) -> _Within:
    """`_Within` for one stratum, from the counts ``margin[A]`` and ``features[A, K]`` of levels."""
    rows, margin = jnp.maximum(margin.sum(), 1), margin[:, None]
    centred = (features - column_sums(margin * features) / rows) * (margin > 0)
    weighted, high, low = centred * margin, column_maxima(centred), column_minima(centred)
    squares, cubes, fourths = (column_sums(weighted * centred**power) for power in (1, 2, 3))
    excess = jnp.maximum(fourths - 3 * squares**2 / rows, jnp.maximum(high, -low) ** 4)
    products = column_sums(weighted[:, :, None] * centred[:, None])
    return _Within(products, cubes, fourths, excess, high, low)


def _support(within: _Within, n: Array) -> Array:
    squares = jnp.maximum(column_sums(within.products).diagonal(), FLAT)
    return feature_support(n, n * column_sums(within.fourths) / squares**2)


def _jumps(x: _Within, y: _Within, sizes: Array, variance: Array) -> tails.Jumps:
    """The third cumulant is exact given the margins, and the fourth is its leading term."""
    third = _sum("sk,s,sl->kl", x.cubes, sizes / jnp.maximum((sizes - 1) * (sizes - 2), 1), y.cubes)
    fourth = _sum("sk,s,sl->kl", x.excess, 1 / jnp.maximum(sizes, 1), y.excess)
    ends = [(column_maxima(each.highest), column_minima(each.lowest)) for each in (x, y)]
    return tails.Jumps(third / variance, fourth / variance, *tails.extreme_products(*ends))


def _eq7(table: Array, logfact: Array) -> Array:
    """Eq. 7 on the occupied levels of one stratum, with fair margins."""
    x, y = table.sum(1, dtype=jnp.int32), table.sum(0, dtype=jnp.int32)
    a, b = count(x > 0), count(y > 0)
    joint = take(logfact, table).sum() + log_normaliser(logfact, a * b, x.sum(dtype=jnp.int32))
    return joint - log_fair_margin(logfact, x, b) - log_fair_margin(logfact, y, a)


def _pooled_terms(sums: Array, x: _Within, y: _Within, sizes: Array) -> Mixture:
    """The generalised Cochran-Mantel-Haenszel test (Landis, Heyman and Koch, 1978): S^2 / V for the
    ``sums[K, K]`` S of x y, with x and y centred in each stratum. Over the strata, V = sum(sum(x^2)
    sum(y^2) / (rows - 1))."""
    xx, yy = x.products / jnp.maximum(sizes - 1, 1)[:, None, None], y.products
    variance = _sum("skk,sll->kl", xx, yy)
    usable, variance = variance > FLAT, jnp.maximum(variance, FLAT)
    each = jnp.where(usable, tails.chi_square(sums, variance, _jumps(x, y, sizes, variance)), 0)
    squares = jnp.minimum(each, sums**2 / variance)

    def covariance(a: slice, b: slice) -> Array:
        found = _sum("skl,smn->kmln", xx[:, a, a], yy[:, b, b])
        return found.reshape(found.shape[0] * found.shape[1], -1)

    linear, low_order, higher = slice(1), slice(LOW_ORDER), slice(LOW_ORDER, None)
    others = [covariance(*each) for each in ((higher, linear), (linear, higher), (higher, higher))]
    traces = group_traces([covariance(low_order, low_order)[1:, 1:], *others])
    grouped, freedom = terms.matched(group_sums(squares), traces)
    return terms.chi_squares(
        jnp.append(LINEAR_MASS, GROUP_MASSES),
        jnp.append(each[0, 0], grouped),
        jnp.append(usable[0, 0], freedom),
        sizes.sum(),
    )


def _separate_term(tables: Array, live: Array, logfact: Array) -> Mixture:
    """BF = prod((1 + BF_s) / 2): each ``live`` stratum s is dependent or not, at even odds and in a
    way of its own. The p-value is that of the strata's summed `categories.deviance`."""
    deviance = jax.vmap(categories.deviance, (0, None))(tables, logfact)
    large = live & (tables.sum((1, 2)) >= _FEWEST)
    total = categories.Deviance(
        *(jnp.where(large, each, 0).sum(keepdims=True) for each in deviance)
    )
    squares, freedom = total.chi_square()
    each = jnp.logaddexp(jax.vmap(_eq7, (0, None))(tables, logfact), 0) - jnp.log(2.0)
    mass = _STRATA_MASS * (total.second > FLAT)
    pvalue = terms.chi_square_tail(jnp.maximum(squares, 0), freedom)
    return terms.mixture(mass, (each * live).sum(keepdims=True), pvalue)


def _summary(tables: Array, x: Array, y: Array, logfact: Array) -> Summary:
    """Test one pair from ``tables[S, A, B]`` and its levels' features ``x[A, K]``, ``y[B, K]``."""
    cells = tables.astype(jnp.float64)
    rows, columns, sizes = cells.sum(2), cells.sum(1), cells.sum((1, 2))
    n, live = jnp.maximum(sizes.sum(), 1), (count(rows > 0, 1) > 1) & (count(columns > 0, 1) > 1)
    expected = rows[..., None] * (columns / jnp.maximum(sizes, 1)[:, None])[:, None]
    sums = _sum("ab,ak,bl->kl", (cells - expected).sum(0), x, y)
    x_within, y_within = map(jax.vmap(_within, (0, None)), (rows, columns), (x, y))
    found = terms.merged(
        _pooled_terms(sums, x_within, y_within, sizes), _separate_term(tables, live, logfact)
    )

    xx, yy = (column_sums(each.products) for each in (x_within, y_within))
    spread = jnp.outer(xx.diagonal(), yy.diagonal())
    correlations = jnp.where(spread > FLAT, sums * lax.rsqrt(spread), 0)
    x_own, y_own = (Redundancy._make(terms.traces(each)[:2]) for each in (xx, yy))
    supports = _support(x_within, n), _support(y_within, n)
    summary = summarise(found, correlations, supports, x_own, y_own, sizes.sum())
    entropies = [entropy(part, n) for part in (rows, columns, cells, sizes)]
    information = jnp.maximum(entropies[0] + entropies[1] - entropies[2] - entropies[3], 0)
    return summary._replace(mutual_information=information)


@CompileHints(population_counts=True)
def compare(
    shared: tuple[Any, Any, Array, Array],
    batch: tuple[Array, Array, Array, Array],
    *,
    profile: DeviceProfile,
    chunk: int,
) -> Summary:
    """Test each listed pair ``(i[p], j[p])`` within the strata ``strata[sets[p]]``.

    A column is its packed one-hot words and its levels' features. Strata are one-hot words too.
    """
    (x, y, strata, logfact), (i, j, live, sets) = shared, batch

    def one(strata: Array, x: tuple[Array, Array], y: tuple[Array, Array]) -> Summary:
        counted = partial(count_strata, strata, x[0], y[0], profile.packed)
        return _summary(
            arrays.unfused(counted, jax.eval_shape(counted), profile), x[1], y[1], logfact
        )

    def some(i: Array, j: Array, sets: Array) -> Summary:
        return jax.vmap(one)(take(strata, sets), arrays.take_rows(x, i), arrays.take_rows(y, j))

    return arrays.map_chunks(some, arrays.extent(live), (i, j, sets), chunk)
