"""Two discrete columns given discrete ones: a table for each stratum, with its margins fixed."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import entr

from jaxmrit._kernel.arrays import count, extent, map_chunks, take
from jaxmrit._kernel.counting.tables import count_strata
from jaxmrit._kernel.evidence import categories, products
from jaxmrit._kernel.evidence.dirichlet import log_fair_margin, log_normaliser
from jaxmrit._kernel.evidence.products import FLAT, Moments, Summary, Terms
from jaxmrit._kernel.spec import Operands

_STRATA_MASS = 0.25
"""For dependence that differs from stratum to stratum, beside the masses in `products`."""
_FEWEST = 8
"""Rows that a stratum needs for the moments of its deviance to be close."""


def _sum(subscripts: str, *operands: Array) -> Array:
    return jnp.einsum(subscripts, *operands, precision=lax.Precision.HIGHEST)


def _within(margin: Array, features: Array) -> tuple[Array, Array]:
    """Each stratum's sums of products ``[S, K, K]`` and cubes ``[S, K]`` of centred features."""
    shares = margin / jnp.maximum(margin.sum(1, keepdims=True), 1)
    centred = features - _sum("sa,ak->sk", shares, features)[:, None]
    weighted = centred * margin[..., None]
    return _sum("sak,sal->skl", weighted, centred), (weighted * centred**2).sum(1)


def _eq7(table: Array, logfact: Array) -> Array:
    """Eq. 7 on the occupied levels of one stratum, with fair margins."""
    x, y = table.sum(1, dtype=jnp.int32), table.sum(0, dtype=jnp.int32)
    a, b = count(x > 0), count(y > 0)
    joint = take(logfact, table).sum() + log_normaliser(logfact, a * b, x.sum(dtype=jnp.int32))
    return joint - log_fair_margin(logfact, x, b) - log_fair_margin(logfact, y, a)


def _summary(tables: Array, x: Array, y: Array, logfact: Array) -> Summary:
    """``tables[S, A, B]``, and the features of each level, ``x[A, K]`` and ``y[B, K]``."""
    cells = tables.astype(jnp.float64)
    rows, columns, sizes = cells.sum(2), cells.sum(1), cells.sum((1, 2))
    n, live = jnp.maximum(sizes.sum(), 1), (count(rows > 0, 1) > 1) & (count(columns > 0, 1) > 1)
    expected = rows[..., None] * (columns / jnp.maximum(sizes, 1)[:, None])[:, None]
    (xx, x_cubes), (yy, y_cubes) = _within(rows, x), _within(columns, y)
    sums = _sum("ab,ak,bl->kl", (cells - expected).sum(0), x, y)

    # Cochran, Mantel and Haenszel's scores, held to Bernstein's bound where they are skewed.
    scaled = xx / jnp.maximum(sizes - 1, 1)[:, None, None]
    variance = _sum("skk,sll->kl", scaled, yy)
    third = _sum("sk,s,sl->kl", x_cubes, sizes / jnp.maximum((sizes - 1) * (sizes - 2), 1), y_cubes)
    stretched = variance + jnp.maximum(sums * third / variance, 0) / 3
    squares = jnp.where(variance > FLAT, sums**2 / stretched, 0)

    def covariance(a: slice, b: slice) -> Array:
        found = _sum("skl,smn->kmln", scaled[:, a, a], yy[:, b, b])
        return found.reshape(found.shape[0] * found.shape[1], -1)

    parts = products.grouped(squares, covariance, shapes=True)
    surprise = jax.vmap(categories.surprise, (0, None))(tables, logfact)
    excess, terms = (jnp.where(live & (sizes >= _FEWEST), part, 0).sum() for part in surprise)
    parts.append((jnp.float64(_STRATA_MASS), excess + terms, terms))
    found = products.chi_squares(parts, n)
    # Each stratum is dependent or not, at even odds.
    each = jnp.logaddexp(jax.vmap(_eq7, (0, None))(tables, logfact), 0) - jnp.log(2.0)
    found = Terms(found.mass, found.evidence.at[-1].set((each * live).sum()), found.pvalue)

    entropies = [entr(part / n).sum() for part in (rows, columns, cells, sizes)]
    information = jnp.maximum(entropies[0] + entropies[1] - entropies[2] - entropies[3], 0)
    return products.summarise(found, Moments(sums, xx.sum(0), yy.sum(0), sizes.sum()), information)


def compare(logfact: Array, batch: tuple[Array, ...], *, operands: Operands, chunk: int) -> Summary:
    """Each test brings the bit planes of its strata, x and y, and the features of their levels."""
    *tests, live = batch

    def one(strata: Array, x: Array, y: Array, x_features: Array, y_features: Array) -> Summary:
        return _summary(
            count_strata(strata, x, y, operands.packed), x_features, y_features, logfact
        )

    found: Summary = map_chunks(jax.vmap(one), extent(live), tuple(tests), chunk)
    return found
