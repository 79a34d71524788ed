"""Evidence from products of two columns' residual features.

A product has mean 0 if the columns are independent given the conditions, and keeps it nearly if
only one of the two regressions is good. Its variance is taken from the data, so it may change with
the conditions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaincc, logsumexp

from jaxmrit._kernel.arrays import count, dot, map_live, take
from jaxmrit._kernel.evidence.effect import MOST_BIAS, monotone_strength
from jaxmrit._kernel.evidence.smooth import EFFECT, log_normal_evidence

TRENDS, SHAPES = 2, 8
"""A column's features: its residual's normal score and a square, then functions of its value."""
_LINE, _BENDS, _SHAPES = slice(1), slice(TRENDS), slice(TRENDS, None)
_GROUPS = (
    (0.6, _LINE, _LINE),
    (0.05, _BENDS, _BENDS),
    (0.12, _SHAPES, _LINE),
    (0.12, _LINE, _SHAPES),
    (0.1, _SHAPES, _SHAPES),
)
"""The prior mass of each chi-square, and its features. A pair shares out the mass of those that it
has. With less on the first, Fisher's z would be far ahead on linear data."""
SLICED_MASS, POOLED_MASS = 0.06, 0.05
"""For a product that differs between slices, and for the grid of the residual ranks."""
FLAT = 1e-9
"""A sum of squares under this is rounding error."""
_TOLERATED = 1.0
"""Standard errors by which a variance may exceed that of a steady spread unheeded."""
_LEFTOVER = 2.5
"""Standard errors by which a sign of confounding has to show."""
_TELLING = 0.2
"""Neighbours have to agree by this share of what the rows themselves do, or it explains little."""


class Terms(NamedTuple):
    """Several tests of one pair, ``[T]`` each."""

    mass: Any
    evidence: Any
    pvalue: Any


class Moments(NamedTuple):
    """Of the features x and y, summed over the rows."""

    xy: Array
    xx: Array
    yy: Array
    n: Array


class Summary(NamedTuple):
    terms: Terms
    strength: Any
    trend: Any
    n: Any
    testable: Any
    mutual_information: Any


def chi_squares(parts: list[tuple[Array, Array, Array]], n: Array) -> Terms:
    """From masses, chi-squares and degrees of freedom. A test with no freedom loses its mass."""
    mass, squares, terms = map(jnp.hstack, zip(*parts, strict=True))
    mass, terms = jnp.where(terms > FLAT, mass, 0), jnp.maximum(terms, FLAT)
    squares = jnp.maximum(squares, 0)
    evidence = log_normal_evidence(squares, terms, EFFECT * n / jnp.maximum(terms, 1))
    return Terms(mass, evidence, gammaincc(terms / 2, squares / 2))


def grouped(
    squares: Array, covariance: Callable[[slice, slice], Array], shapes: bool
) -> list[tuple[Array, Array, Array]]:
    """The mass, chi-square and degrees of freedom of each group of ``squares[K, K]``.

    The products in a group are correlated, so three moments of their sum are matched.
    """
    found = []
    for mass, a, b in _GROUPS if shapes else _GROUPS[:-1]:
        matrix = covariance(a, b).astype(jnp.float64)
        scale = jnp.where(matrix.diagonal() > FLAT, matrix.diagonal() ** -0.5, 0)
        matrix *= scale[:, None] * scale
        size, second = count(scale > 0), (matrix * matrix).sum()
        ratio = second / jnp.maximum((dot(matrix, matrix) * matrix).sum(), FLAT)
        terms = second * ratio**2
        repeats = (a == _BENDS) & (size == 1)  # two binary columns have only the first group
        found.append(
            (jnp.where(repeats, 0, mass), (squares[a, b].sum() - size) * ratio + terms, terms)
        )
    return found


def summarise(terms: Terms, moments: Moments, information: Array | None = None) -> Summary:
    """Strength is the larger of the first correlation and Escoufier's RV coefficient, less bias."""
    xy, xx, yy, n = moments
    x, y = (jnp.where(own.diagonal() > FLAT, own.diagonal() ** -0.5, 0) for own in (xx, yy))
    xy, xx, yy = xy * x[:, None] * y, xx * x[:, None] * x, yy * y[:, None] * y
    most, chance = ((xx**2).sum() * (yy**2).sum()) ** 0.5, xx.trace() * yy.trace() / n
    chance = jnp.minimum(chance, MOST_BIAS * most)
    share = jnp.clip(((xy**2).sum() - chance) / (most - chance), 0, 1)
    share *= -jnp.expm1(-jnp.maximum(logsumexp(terms.evidence, b=terms.mass), 0))
    trend = jnp.clip(xy[0, 0], -1, 1)
    strength = jnp.maximum(share**0.5, monotone_strength(trend, n))
    if information is None:
        information = -jnp.log1p(-jnp.minimum(strength**2, 1 - 1 / n)) / 2
    return Summary(terms, strength, trend, n, most > 0, information)


def _squares(x: Array, y: Array, weights: Array, moments: Moments) -> Array:
    """Each sum of products, squared, over its variance."""
    xy, xx, yy, n = moments
    x_skew, y_skew = ((a**3).sum(1) / jnp.maximum((a * a).sum(1), FLAT) for a in (x, y))
    skew = jnp.outer(x_skew, y_skew)
    seen, pull = dot(x * x * weights, (y * y).T).astype(float), xy * skew
    # Rare products that come up raise their own squares too, so that part is taken out again. A
    # third of it stays, which is Bernstein's bound for the tail that they stretch.
    variance = jnp.maximum(seen - pull + jnp.maximum(pull, 0) / 3, seen / 3)
    # It is never under what a steady spread would give. The first product, where it is symmetric,
    # keeps to that unless the data say otherwise: on few events their noise would cost much power.
    steady = jnp.outer(xx.diagonal(), yy.diagonal()) * weights.sum() / n**2.0
    noise = jnp.maximum(((x[0] * y[0]) ** 4).sum() - seen[0, 0] ** 2 / n, 0) ** 0.5
    variance = variance.at[0, 0].add(-_TOLERATED * noise * (jnp.abs(skew[0, 0]) < 0.5))
    return jnp.where(seen > FLAT, xy**2 / jnp.maximum(variance, steady), 0)


def _contrasts(
    x: Array, y: Array, weights: Array, labels: Array, slices: int, rare: bool
) -> tuple[Array, Array]:
    """How much the product differs between the slices of each slicing ``labels[S, N]``.

    If values can be ``rare``, a slice may have seen none, so its variance gets two floors.
    """
    parts = [x * y, (x * y) ** 2 * weights, *([x * x, y * y, weights > 0] * rare)]
    values = jnp.stack(parts, 1).astype(jnp.float64)
    sums, spread, *more = jax.vmap(lambda label: jax.ops.segment_sum(values, label, slices))(
        labels
    ).T
    if rare:
        xx, yy, sizes = more
        typical = (x * x).sum() * (y * y).sum() / jnp.maximum(count(weights > 0), 1.0) ** 2
        floor = jnp.maximum(xx * yy / jnp.maximum(sizes, 1), typical * sizes / 2)
        spread = jnp.maximum(spread, floor)
    within = jnp.where(spread > FLAT, sums**2 / spread, 0).sum(0)
    pooled = sums.sum(0) ** 2 / jnp.maximum(spread.sum(0), FLAT)
    return within - pooled, count(spread > FLAT, 0) - 1


def compare(
    shared: tuple[Array, Array, Array],
    batch: tuple[Array, Array, Array],
    *,
    slices: int,
    shapes: bool,
    chunk: int,
) -> Summary:
    """Each pair ``(i[p], j[p])`` of ``features[C, K + 1, N]``.

    The last feature is 0 on a missing row, and else what the row's variance is understated by.
    ``labels[S, N]`` slice the rows, with the prior ``masses[S]``.
    """
    features, labels, masses = shared

    def one(i: Array, j: Array) -> Summary:
        x, y = (take(features, k).astype(jnp.float32) for k in (i, j))
        weights = x[-1] * y[-1]
        x, y, n = x[:-1] * (weights > 0), y[:-1] * (weights > 0), count(weights > 0)
        xy, xx, yy = (dot(a, b.T).astype(float) for a, b in ((x, y), (x, x), (y, y)))
        squares = _squares(x, y, weights, Moments(xy, xx, yy, n))

        def covariance(a: slice, b: slice) -> Array:
            products = (x[a, None] * y[b]).reshape(-1, weights.size)
            return dot(products, products.T)

        parts = grouped(squares, covariance, shapes)
        parts.append(
            (SLICED_MASS * masses, *_contrasts(x[0], y[0], weights, labels, slices, shapes))
        )
        return summarise(chi_squares(parts, n), Moments(xy, xx, yy, n))

    found: Summary = map_live(jax.vmap(one), batch[2], batch[:2], chunk)
    return found


def leftovers(
    shared: tuple[Array, Array, Array], batch: tuple[Array, Array, Array], *, chunk: int
) -> Array:
    """Whether each pair's residuals show that the conditions were not removed.

    Then they also agree across the neighbouring rows ``nearest[V, k, N]``, which true dependence
    does not, or they agree only in the rows ``outer[U, N]``, where the regression had few others.
    """
    features, nearest, outer = shared

    def one(i: Array, j: Array) -> Array:
        x, y = (take(features, k).astype(jnp.float32) for k in (i, j))
        both, real = jnp.stack([x[:TRENDS].T, y[:TRENDS].T], 1), x[-1] * y[-1] > 0
        own = both.prod(1)
        products = take(jnp.pad(both, ((0, 1), (0, 0), (0, 0))), nearest).mean(1) * both[:, ::-1]
        across, side = products.sum(1), jnp.sign(own.sum(0))
        scores = across * (products**2).sum(1).clip(FLAT) ** -0.5
        clear = scores.mean(1) * side > _LEFTOVER
        shared = clear & (across.mean(1) * side > _TELLING * jnp.abs(own.sum(0)))

        def mean(rows: Array) -> tuple[Array, Array]:
            weights = rows.astype(own.dtype) / jnp.maximum(count(rows, 1), 1)[:, None]
            found = dot(weights, own)
            return found * side, dot(weights**2, own**2) - found**2 * (weights**2).sum(1)[:, None]

        (far, far_error), (near, near_error) = mean(outer & real), mean(~outer & real)
        clear = far - near > _LEFTOVER * (far_error + near_error).clip(FLAT) ** 0.5
        return shared.any() | (clear & (near < 2 * _TELLING * far)).any()

    found: Array = map_live(jax.vmap(one), batch[2], batch[:2], chunk)
    return found


def combined(terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """On the host: the mixture's log Bayes factor, and a weighted Sidak p-value, for ``[P, T]``.

    Sidak's rule is safe for normal scores however they are correlated.
    """
    mass = terms.mass / np.maximum(terms.mass.sum(1, keepdims=True), FLAT)
    with np.errstate(divide="ignore", invalid="ignore"):
        evidence = np.logaddexp.reduce(
            np.where(mass > 0, terms.evidence + np.log(mass), -np.inf), 1
        )
        rates = np.where(mass > 0, -np.log1p(-terms.pvalue) / mass, np.inf)
    return np.where(mass.any(1), evidence, 0), -np.expm1(-rates.min(1))
