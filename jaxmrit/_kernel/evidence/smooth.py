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
from jax import Array

from jaxmrit._kernel.arrays import dot
from jaxmrit._kernel.evidence.scores import (
    NORMAL,
    RANK,
    SCORES,
    SQUARE,
    Scores,
    cosines,
    restored,
    standardised,
)

ORDERS = 10
"""Cosines that meet each other on both axes: with six more scores they make 16."""
WAVES = 31
"""Cosines along one axis that meet the other's rank. 32 bins carry no more."""
EFFECT = 0.1
"""The prior variance of a correlation between two scores."""
_LOCAL = 8.0
"""Several scores together expect an excess of at most this many times sqrt(terms). More would
leave them no power on a long table, where a weak effect is the one in doubt."""
_NORMAL, _SQUARE, _RANK = (ORDERS + score for score in (NORMAL, SQUARE, RANK))
_SIDE = ORDERS + SCORES


class Term(NamedTuple):
    kind: str
    weight: float
    """Within its kind."""
    effect: float
    squares: Any = ()
    """The scores whose squares are added, as places in the list that `log_bayes_factors` makes."""
    along: Any = None
    """Or else a weighted sum of the scores of like with like, which counts only when positive."""
    scores: tuple[int, int] | None = None
    """The score of each axis, for a term that has just one. Such terms come first."""
    fitted: bool = False
    """Whether the term is a regression, whose residual variance shrinks as it explains more."""


def _terms() -> Iterator[Term]:
    """The weights and effects were set on the families that benchmarks/power.py lists as tuned."""
    grid = np.arange(_SIDE**2).reshape(_SIDE, _SIDE)
    for weight, effect in ((2, 1.0), (3, 10.0)):
        yield Term(
            "copula", weight, effect, [grid[_NORMAL, _NORMAL]], scores=(NORMAL, NORMAL), fitted=True
        )
    # The copula has the plain correlation already. Equal orders are the commonest of the rest.
    weights = [[1, 2, 2, 0.5], [2, 4, 0.3, 0.8], [2, 0.3, 0.4, 0.3], [0.5, 0.8, 0.3, 0.3]]
    for a, b in product(range(4), repeat=2):
        yield Term(
            "trend",
            weights[a][b],
            EFFECT,
            [grid[_RANK + a, _RANK + b]],
            scores=(RANK + a, RANK + b),
        )
    yield Term("scale", 1, EFFECT, along={_SQUARE: 1}, scores=(SQUARE, SQUARE))
    for size, sign in product((4, ORDERS), (1, -1)):
        along = {k: sign ** (k + 1) / size**0.5 for k in range(size)}
        yield Term("ridge", 1, EFFECT, along=along)
    for weight, size in ((3, 4), (1, 7), (1, ORDERS)):
        yield Term("texture", weight, 1.0, grid[:size, :size].ravel())
    for start in (grid.size, grid.size + WAVES):
        for low, high in ((1, 5), *((low, low + 8) for low in range(3, 24, 4))):
            yield Term("wave", 1, 0.3, start + np.arange(low, high), fitted=True)
        yield Term("wave", 10, 1.0, start + np.arange(5, WAVES), fitted=True)


@cache
def term_table() -> tuple[list[Term], np.ndarray, np.ndarray]:
    """The terms, and their ``squares`` and ``along`` as matrices."""
    terms = list(_terms())
    squares, along = np.zeros((_SIDE**2 + 2 * WAVES, len(terms))), np.zeros((_SIDE, len(terms)))
    for number, term in enumerate(terms):
        squares[list(term.squares), number] = 1
        for place, weight in (term.along or {}).items():
            along[place, number] = weight
    return terms, squares, along


def log_normal_evidence(squares: Array, terms: Any, spread: Any) -> Array:
    """The log Bayes factor of ``terms`` unit normal scores whose means have variance ``spread``."""
    return 0.5 * (squares * spread / (1 + spread) - terms * jnp.log1p(spread))


def local_spread(wide: Array, most: Any) -> tuple[Array, Array]:
    """The prior variance ``wide`` cut down to ``most``, and the log mass on so small an effect.

    That mass makes every kind of term fall as 1 / sqrt(n) under independence.
    """
    spread = jnp.minimum(wide, most)
    return spread, 0.5 * jnp.log(spread / wide)


def log_bayes_factors(cells: Array, x: Scores, y: Scores, n: Array) -> Array:
    """The evidence of each term for the counts ``cells[Bx, By]``."""
    terms, squares, along = term_table()
    waves = cosines(x, WAVES), cosines(y, WAVES)
    cells -= x.shares[:, None] * (y.shares * n.astype(cells.dtype))
    along_y = dot(jnp.concatenate([waves[0][:ORDERS], standardised(x)]), cells)
    both = dot(along_y, jnp.concatenate([waves[1][:ORDERS].T, standardised(y).T], 1))
    means = dot(waves[0], dot(cells, y.values[RANK])), dot(waves[1], along_y[_RANK])
    z = jnp.concatenate([both.ravel(), *means]) * (n**-0.5).astype(cells.dtype)

    alike = z[: both.size : _SIDE + 1]
    total = (
        dot(z * z, squares.astype(z.dtype)) + jnp.maximum(dot(alike, along.astype(z.dtype)), 0) ** 2
    )
    total, sizes = total.astype(jnp.float64), np.maximum(squares.sum(0), 1)
    wide = np.array([term.effect for term in terms]) / sizes * n
    spread, mass = local_spread(wide, np.where(sizes > 1, _LOCAL / sizes**0.5, np.inf))
    # Zellner's g-prior, which keeps growing as the fit nears perfection, however few the rows.
    left = jnp.log1p(spread * jnp.maximum(1 - total / n, 0))
    fitted = 0.5 * ((n - 1 - sizes) * jnp.log1p(spread) - (n - 1) * left)
    plain = log_normal_evidence(total, sizes, spread)
    evidence = jnp.where(np.array([term.fitted for term in terms]), fitted, plain) + mass
    a, b = np.transpose([term.scores for term in terms if term.scores])
    gain = restored(total[: a.size], x, y, a, b, n) - total[: a.size]
    return evidence + jnp.pad(gain, (0, len(terms) - a.size)) * (0.5 * spread / (1 + spread))
