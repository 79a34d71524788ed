"""Evidence from repeated measures. Subjects are independent, and the rows of one need not be.

Each column has K functions. Each product of one of x's and one of y's gives three normal scores.

Within: T_s is the sum of the products of a subject's rows, each less the subject's mean. The score
is Student's t of the T_s, on one degree of freedom less than there are subjects. So it holds
however the rows of a subject follow each other (Liang and Zeger, 1986), and it is safe where
subjects differ in their spread (Ibragimov and Muller, 2010).

Between: the products of the subjects' means, with the variance and the tails of `products`.

Pooled: the two, each weighted by the root of its degrees of freedom. That is the score test of a
mixed model in which x and y cluster alike, and have one slope at both levels.

A shared spread is not counted. Any two columns that drift are both furthest from their means at a
subject's first visit and its last, and in the subjects that were followed longest.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc

from jaxmrit._kernel.arrays import column_maxima, column_sums
from jaxmrit._kernel.evidence import tails
from jaxmrit._kernel.evidence.effect import support
from jaxmrit._kernel.evidence.features import Summary
from jaxmrit._kernel.evidence.products import centred, shrunk_variance, summed_spread
from jaxmrit._kernel.evidence.rows import Clusters, Stored, by_tile_rows, over_rows
from jaxmrit._kernel.evidence.smooth import EFFECT, log_normal_evidence
from jaxmrit._kernel.evidence.tails import Jumps, Moments
from jaxmrit._kernel.evidence.terms import FLAT, Mixture, merged

# Tuned against benchmarks/studies.py.
K = 8
_MASSES = np.array([0.02, 0.09, 0.89], np.float32)
"""The prior masses of the scores within, between and pooled, for a pair that has all three."""
_CHANCE = 12
"""On d degrees of freedom, the variance within subjects is at least d / (d + 12) of that of
independent rows. Rare events that never met show none. Student's t allows for the rest."""
_RING = -0.3
"""Columns that drift in different ways are less opposed in their spreads than this."""
_PARABOLAS = np.outer(*[np.arange(K) == 1] * 2)


class Margins(NamedTuple):
    """Statistics of one column's functions. ``[2, ...]`` is within subjects, then between."""

    masses: Any  # [K]
    even: Any
    """``[K]``: whether each function is the same for low and for high ranks."""
    moments: Moments
    """Of the subjects' means."""
    unevenness: Any
    """``[K]``: the standard deviation of x^2 - skew x over those means."""
    spent: Any
    """``[2]``: the share of the degrees of freedom that the regression took."""
    carriers: Any
    """``[2, K]``: how many rows or subjects carry each function."""


class Held(NamedTuple):
    """Columns on the devices: see `functions.Functions`. Only the second has statistics."""

    by_row: Stored
    by_subject: Stored


class _Level(NamedTuple):
    scores: Array
    """``[K, K]``: standard normal for independent columns, or nearer to 0."""
    correlations: Array
    support: Array
    """The factor for a strength that rests on few rows or subjects."""
    usable: Array
    n: Array


def compare(
    shared: tuple[Held, Held, Array | None, Array], batch: tuple[Array, ...], *, chunk: int
) -> Summary:
    """Test each pair. ``shared[2]`` is `Clusters.ends`, and ``shared[3]`` says whether the levels
    within and between are wanted."""
    x, y, ends, wanted = shared
    rows, subjects = zip(x, y, strict=True)
    clusters = Clusters(ends, lambda sums: [sums[0], sums[0] ** 2])

    def some(*batch: Array) -> Summary:
        by_row = over_rows(_products, lambda sums, *_: sums, rows, batch, chunk, clusters=clusters)
        by_subject = over_rows(_by_subject, lambda *found: found, subjects, batch, chunk)
        return jax.vmap(partial(_conclude, wanted))(by_row, *by_subject)

    return by_tile_rows(some, batch, chunk)


def _products(x: Stored, y: Stored, _: Array) -> list[tuple[Array, Array]]:
    return [(x.values, y.values)]


def _by_subject(x: Stored, y: Stored, _: Array) -> list[tuple[Array, Array]]:
    def functions(stored: Stored) -> tuple[Array, Array, Array]:
        means, squares = stored.values[:, : K + 1], stored.values[:, K + 1 :]
        skew = jnp.pad(stored.stats.moments.skew, ((0, 0), (0, 1)))[..., None]
        return means, means * (means - skew), squares

    return list(zip(functions(x), functions(y), strict=True))


def normal_score(t: Array, freedom: Array) -> Array:
    """The normal deviate with the tail of Student's t, by Wallace's (1959) approximation."""
    freedom = jnp.maximum(freedom, 1)
    size = jnp.sqrt(freedom * jnp.log1p(t * t / freedom)) * (8 * freedom + 1) / (8 * freedom + 3)
    return jnp.sign(t) * size


def _within(sums: Array, squares: Array, independent: Array, x: Margins, y: Margins) -> _Level:
    """From sum(T_s), sum(T_s^2) and the variance that shuffling each subject's rows would give."""
    rows, subjects = sums[-1, -1], independent[-1, -1]
    sums, squares, independent = (each[:K, :K] for each in (sums, squares, independent))
    # A slope that was fitted on all subjects takes one from those that drift apart.
    freedom = subjects - 1 - (jnp.minimum(x.spent[0], y.spent[0]) > 0)
    scatter = (squares - sums**2 / jnp.maximum(subjects, 1)) * subjects / jnp.maximum(freedom, 1)
    least = independent * freedom / (freedom + _CHANCE)
    variance = jnp.maximum(scatter, least) * _inflation(x, y, 0)
    usable = (independent > FLAT) & (freedom > 0) & (rows > 0)
    scores = normal_score(sums * lax.rsqrt(jnp.maximum(variance, FLAT)), freedom)
    return _Level(scores, sums / jnp.maximum(rows, 1), _support(x, y, 0), usable, rows)


def _between(products: Array, spreads: Array, x: Margins, y: Margins) -> _Level:
    subjects, sums = products[-1, -1], centred(products)
    both = jnp.outer(
        summed_spread(spreads[:-1, -1], products[:-1, -1], x.moments),
        summed_spread(spreads[-1, :-1], products[-1, :-1], y.moments),
    )
    steady, noise = both / jnp.maximum(subjects, 1), jnp.outer(x.unevenness, y.unevenness)
    # A correlation r adds 2 r^2 to the mean squared product of a normal pair. That is no noise.
    own = spreads[:-1, :-1] - 2 * sums**2 / jnp.maximum(subjects, 1)
    variance = shrunk_variance(own, steady, noise * subjects**0.5).astype(sums.dtype)
    squares = tails.chi_square(sums, variance * _inflation(x, y, 1), Jumps.of(x.moments, y.moments))
    usable = (steady > FLAT) & (subjects * (1 - jnp.maximum(x.spent[1], y.spent[1])) > 1.5)
    correlations = sums * lax.rsqrt(jnp.maximum(both, FLAT))
    scores = jnp.sign(sums) * jnp.sqrt(squares)
    return _Level(scores, correlations, _support(x, y, 1), usable, subjects)


def _support(x: Margins, y: Margins, level: int) -> Array:
    return support(jnp.minimum(x.carriers[level, :, None], y.carriers[level]))


def _inflation(x: Margins, y: Margins, level: int) -> Array:
    return lax.rsqrt(jnp.maximum((1 - x.spent[level]) * (1 - y.spent[level]), FLAT))


def _counted(level: _Level, wanted: Array, x: Margins, y: Margins) -> _Level:
    """Without a shared spread. Two parabolas count only if they are as opposed as in a ring."""
    is_spread = (jnp.outer(x.even, y.even) > 0) & ~(_PARABOLAS & (level.correlations < _RING))
    return level._replace(scores=level.scores * ~is_spread, usable=level.usable & wanted)


def _overlap(sums: Array, scatter: Array, products: Array, spreads: Array) -> Array:
    """The correlation over subjects of their linear products within and between, beyond chance.

    It is 0 unless rows have an order. A column that spreads out with time has the larger changes
    in the subjects with the larger means.
    """
    subjects = jnp.maximum(products[-1, -1], 1)
    covariance = sums[K, K] - sums[0, 0] * products[0, 0] / subjects
    found = covariance * lax.rsqrt(jnp.maximum(scatter[0, 0] * spreads[0, 0], FLAT))
    return jnp.where(found > subjects**-0.5, found - 1 / (subjects * found), 0).clip(0, 1)


def _pooled(within: _Level, between: _Level, overlap: Array) -> _Level:
    share = (between.n / jnp.maximum(within.n, 1)).clip(0, 1)
    first, second = (1 - share) ** 0.5, share**0.5
    scale = lax.rsqrt(1 + 2 * first * second * overlap)
    return _Level(
        (first * within.scores + second * between.scores) * scale,
        (1 - share) * within.correlations + share * between.correlations,
        within.support,
        within.usable & between.usable,
        within.n,
    )


def _conclude(
    wanted: Array, by_row: list[Array], by_subject: list[Array], x: Margins, y: Margins
) -> Summary:
    (sums, scatter), (products, spreads, independent) = by_row, by_subject
    within, between = _within(sums, scatter, independent, x, y), _between(products, spreads, x, y)
    within, between = _counted(within, wanted[0], x, y), _counted(between, wanted[1], x, y)
    pooled = _pooled(within, between, _overlap(sums, scatter, products, spreads))
    masses = jnp.outer(x.masses, y.masses)
    levels = within, between, pooled
    found, shared = zip(
        *(
            _verdict(level, masses * level.usable * jnp.where(pooled.usable, mass, 1))
            for level, mass in zip(levels, _MASSES, strict=True)
        ),
        strict=True,
    )
    terms = reduce(merged, found)

    def averaged(sizes: Any) -> Any:
        """Over the levels, by their posterior probabilities."""
        shares = (jnp.exp(each.log_evidence - terms.log_evidence) for each in found)
        return sum(share * size for share, size in zip(shares, sizes, strict=True))

    trend = averaged(level.correlations[0, 0].clip(-1, 1) for level in levels)
    n = jnp.where((found[0].mass > 0) | ~wanted[1], within.n, between.n)
    return Summary(terms, trend, 0.0, averaged(shared), n, terms.mass > 0, jnp.nan)


def _verdict(level: _Level, masses: Array) -> tuple[Mixture, Array]:
    """The `Mixture` of a level's terms, and their posterior mean of r^2 (1 - 1 / score^2).

    Only the term with about the least p-value for its mass has that p-value computed.
    """
    squares = jnp.where(masses > 0, level.scores, 0) ** 2
    logs = jnp.where(masses > 0, jnp.log(masses), -1e30)
    evidence = logs + log_normal_evidence(squares, 1, EFFECT * level.n)
    shares = jnp.exp(evidence - (most := _largest(evidence)))
    ranking = logs + (squares + jnp.log(1 + squares)) / 2
    best = _largest(ranking)
    square = _largest(squares * (ranking >= best - 1e-5 * (1 + squares))).astype(jnp.float64)
    mass = jnp.exp(best - (square + jnp.log(1 + square)) / 2)
    rate = -jnp.log1p(-jnp.minimum(erfc(jnp.sqrt(square / 2)), 1 - FLAT)) / mass

    sizes = (level.correlations.clip(-1, 1) * level.support) ** 2
    sizes *= 1 - 1 / jnp.maximum(squares, 1)
    found = _total(masses), most + jnp.log(_total(shares)), rate
    terms = Mixture._make(each.astype(jnp.float64) for each in found)
    return terms, _total(shares * sizes) / _total(shares)


def _total(values: Array) -> Array:
    return column_sums(column_sums(values)[:, None])[0]


def _largest(values: Array) -> Array:
    return column_maxima(column_maxima(values)[:, None])[0]
