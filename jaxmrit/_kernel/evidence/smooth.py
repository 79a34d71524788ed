"""Evidence for smooth dependence, read off the finest count table.

A grid spends a parameter on every cell, so it is slow to see a gentle trend or a gradual change
of spread. Each term here is a sum of squared scores that are close to standard normal under
independence, with a normal prior on their means.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.arrays import column_sums, dot, log, unfused
from jaxmrit._kernel.evidence.scores import (
    NORMAL,
    RANK,
    SCORES,
    SQUARE,
    Scores,
    cosines,
    standardised,
    standardised_variances,
    tie_corrected,
)
from jaxmrit._kernel.spec import DeviceProfile

ORDERS = 10
"""Cosines of each axis that are multiplied by the other's. With the six scores they make 16."""
WAVES = 31
"""Cosines of each axis that are multiplied by the other's rank. 32 bins carry no more."""
_PADDED_WAVES = 32
"""One more fills the vector registers."""
EFFECT = 0.1
"""The prior variance of a correlation between two scores."""
_LOCAL = 8.0
"""A chi-square of k > 1 scores has a prior excess over its mean of at most this times sqrt(k). More
would leave it no power on a long table, where a weak effect is the one in doubt."""
_FUNCTIONS = SCORES + ORDERS
_PRODUCTS = SCORES**2 + ORDERS**2
"""The products that are used: each score by each score, and each cosine by each cosine."""
_PADDED_TERMS = 48  # the 42 terms, rounded up to a whole number of vectors
_SINGLE = 24  # the same for the first 19, which each have a single score


class Basis(NamedTuple):
    """The functions of one axis, by bin. Most are held as their `_steps`."""

    normal: Array
    """``[2, B]``: the standardised normal score and its square."""
    functions: Array
    """``[16, B]``: the steps of the standardised scores, then of the first cosines."""
    waves: Array
    """``[B, 32]``: the steps of all the cosines."""
    under: Array
    """``[B]``: the share of the rows under each boundary."""
    variances: Array
    """``[6]``: the variances of the standardised scores."""
    skew: Array
    """``[6]``: their `Scores.skew`."""
    term_variances: Array
    """``[2, 24]``: the variance of the score that each term takes from this axis as x, as y."""
    term_skew: Array
    """``[2, 24]``: the skew of those scores."""


class Covariances(NamedTuple):
    """sqrt(n) times the covariances of two axes' functions: near standard normal if independent."""

    functions: Array  # [16, 16]
    waves: tuple[Array, Array]
    """``[32]`` each: of the cosines of x with the rank of y, and the reverse."""


class Term(NamedTuple):
    kind: str
    weight: float
    """Its share of the prior mass of its kind, before normalising."""
    effect: float  # the prior mean of the sum of its squared correlations
    squares: Any = ()
    """The scores whose squares are added, as indices in the list that `log_bayes_factors` makes."""
    along: Any = None
    """Or else weights w_k for sum(w_k z[k, k]), whose square counts only when it is positive."""
    scores: tuple[int, int] | None = None
    """The score of each axis, for a term that has just one."""
    fitted: bool = False
    """Whether the term is a regression, whose residual variance shrinks as it explains more."""


def _terms() -> Iterator[Term]:
    """The weights and effects were set on the families that benchmarks/power.py lists as tuned."""
    grid = np.arange(SCORES**2).reshape(SCORES, SCORES)
    textures = grid.size + np.arange(ORDERS**2).reshape(ORDERS, ORDERS)
    for weight, effect in ((2, 1.0), (3, 10.0)):
        yield Term(
            "copula", weight, effect, [grid[NORMAL, NORMAL]], scores=(NORMAL, NORMAL), fitted=True
        )
    # The weight of each pair of polynomial orders. Line by line gets little, since the copula terms
    # cover it. Parabola by parabola is the commonest of the rest.
    weights = [[1, 2, 2, 0.5], [2, 4, 0.3, 0.8], [2, 0.3, 0.4, 0.3], [0.5, 0.8, 0.3, 0.3]]
    for a, b in product(range(4), repeat=2):
        yield Term(
            "trend", weights[a][b], EFFECT, [grid[RANK + a, RANK + b]], scores=(RANK + a, RANK + b)
        )
    yield Term("scale", 1, EFFECT, along={SQUARE: 1}, scores=(SQUARE, SQUARE))
    for size, sign in product((4, ORDERS), (1, -1)):
        along = {SCORES + k: sign ** (k + 1) / size**0.5 for k in range(size)}
        yield Term("ridge", 1, EFFECT, along=along)
    for weight, size in ((3, 4), (1, 7), (1, ORDERS)):
        yield Term("texture", weight, 1.0, textures[:size, :size].ravel())
    for start in (_PRODUCTS, _PRODUCTS + _PADDED_WAVES):
        for low, high in ((1, 5), *((low, low + 8) for low in range(3, 24, 4))):
            yield Term("wave", 1, 0.3, start + np.arange(low, high), fitted=True)
        yield Term("wave", 10, 1.0, start + np.arange(5, WAVES), fitted=True)


@cache
def term_table() -> tuple[list[Term], np.ndarray, np.ndarray]:
    """The terms, and their ``squares`` and ``along`` as matrices.

    Terms of no weight fill the list up to a whole number of vectors.
    """
    terms = list(_terms())
    terms += [Term("wave", 0, EFFECT)] * (_PADDED_TERMS - len(terms))
    squares = np.zeros((_PRODUCTS + 2 * _PADDED_WAVES, len(terms)))
    along = np.zeros((_FUNCTIONS, len(terms)))
    for number, term in enumerate(terms):
        squares[list(term.squares), number] = 1
        for index, weight in (term.along or {}).items():
            along[index, number] = weight
    return terms, squares, along


def log_normal_evidence(squares: Array, terms: Any, spread: Any) -> Array:
    """The log Bayes factor of a chi-square Q of k ``terms``, whose means have the prior variance v:
    (Q v / (1 + v) - k log(1 + v)) / 2. For k = 1 that is Wakefield's (2009)."""
    return 0.5 * (squares * spread / (1 + spread) - terms * log(1 + spread))


def local_spread(wide: Array, most: Any) -> tuple[Array, Array]:
    """The prior variance v = min(wide, most), and the log mass log(v / wide) / 2 of such effects.

    That mass makes every kind of term fall as 1 / sqrt(n) under independence.
    """
    spread = jnp.minimum(wide, most)
    return spread, 0.5 * log(spread / wide)


def _steps(values: Array) -> Array:
    """f[b] - f[b + 1], and then 0. By parts, their products with a cumulative sum that ends at 0
    add up to those of f with its terms."""
    return -jnp.diff(values, append=values[:, -1:])


def basis(scores: Scores, under: Array, profile: DeviceProfile) -> Basis:
    like = jnp.broadcast_to(scores.shares, (ORDERS, scores.shares.size)), scores.values
    few, standard = unfused(
        lambda: (cosines(scores, ORDERS).T, standardised(scores)), like, profile
    )
    functions = _steps(jnp.concatenate([standard, few]))
    waves = _steps(cosines(scores, _PADDED_WAVES).T).T
    taken = np.transpose([term.scores or (0, 0) for term in term_table()[0][:_SINGLE]])
    variances = standardised_variances(scores)
    by_term = variances[taken], scores.skew[taken]
    return Basis(standard[:RANK], functions, waves, under, variances, scores.skew, *by_term)


def covariances(table: Array, x: Basis, y: Basis, n: Array, profile: DeviceProfile) -> Covariances:
    """Fx (cells - expected) Fy^T / sqrt(n): the rank scores of Kallenberg and Ledwina (1999).

    It is summed by parts, from the cumulative ``table``. Where a tile's pairs share y, the product
    with Fy is one multiply for them all.
    """
    excess = ((table - x.under[:, None] * (y.under * n)) * lax.rsqrt(n)).astype(x.waves.dtype)
    along_x = dot(excess, unfused(lambda: y.functions.T, y.functions.T, profile))
    x_waves = column_sums(x.waves * along_x[:, RANK, None])
    y_waves = dot(column_sums(x.functions[RANK, :, None] * excess), y.waves)
    return Covariances(dot(x.functions, along_x), (x_waves, y_waves))


def correlation(z: Covariances, score: int, x: Basis, y: Basis, n: Array) -> Array:
    """z / sqrt(n var_x var_y): Spearman's (1904) correlation for `RANK`, or of normal scores."""
    scale = lax.rsqrt(n * x.variances[score] * y.variances[score])
    return jnp.clip(z.functions[score, score] * scale, -1, 1)


def log_bayes_factors(
    z: Covariances, x: Basis, y: Basis, n: Array, profile: DeviceProfile
) -> Array:
    """`term_evidence` for each term of one pair. One with ``scores`` is `tie_corrected`."""
    terms, squares, along = term_table()
    blocks = z.functions[:SCORES, :SCORES], z.functions[SCORES:, SCORES:]
    every = jnp.concatenate([*(block.ravel() for block in blocks), *z.waves])
    alike = dot(z.functions.ravel()[:: _FUNCTIONS + 1], along.astype(every.dtype))
    total = dot(every * every, squares.astype(every.dtype)) + jnp.maximum(alike, 0) ** 2
    total, sizes = total.astype(jnp.float64), np.maximum(squares.sum(0), 1)

    variances = x.term_variances[0] * y.term_variances[1]
    skew = x.term_skew[0] * y.term_skew[1]
    first = total[:_SINGLE]
    gain = unfused(lambda: tie_corrected(first, variances, skew, n) - first, first, profile)
    gain = jnp.pad(gain, (0, total.size - _SINGLE))
    gain = jnp.where(np.array([bool(term.scores) for term in terms]), gain, 0)
    effects, fitted = np.array([t.effect for t in terms]), np.array([t.fitted for t in terms])
    return term_evidence(total, gain, n, sizes, effects, fitted)


def term_evidence(total: Array, gain: Any, n: Any, sizes: Any, effects: Any, fitted: Any) -> Array:
    """`log_normal_evidence` for sums Q of ``sizes`` squares, with the log mass of `local_spread`.

    A ``fitted`` term takes Zellner's g-prior (Liang and others, 2008) instead:
    -((n - 1) log(1 - R^2 v / (1 + v)) + k log(1 + v)) / 2, with R^2 = Q / n. ``gain`` is what a
    correction for ties adds to Q.
    """
    most = jnp.where(sizes > 1, _LOCAL / sizes**0.5, jnp.inf)
    spread, mass = local_spread(effects / sizes * n, most)
    shrinkage = spread / (1 + spread)
    # Zellner's g-prior keeps growing as the fit nears perfection, however few the rows.
    zellner = -(n - 1) * log(1 - shrinkage * jnp.minimum(total / n, 1))
    explained = jnp.where(fitted, zellner, shrinkage * total)
    return 0.5 * (explained + shrinkage * gain - sizes * log(1 + spread)) + mass
