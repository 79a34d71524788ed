"""The factored engine: the dense engine's numbers from one cumulative table.

A candidate (a, b) splits one strip on each axis. Only the cell where the two strips cross depends
on both, so its score is a base, a term in a, a term in b and four new log-factorials.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._kernel.arrays import increments, take, unfused, with_zero
from jaxmrit._kernel.counting.tables import Pair
from jaxmrit._kernel.evidence.dirichlet import log_normaliser
from jaxmrit._kernel.search.grid import Axis


class _Split(NamedTuple):
    """What each boundary of one axis does to each strip of the other: ``[W, B]`` arrays."""

    before: Array
    """Rows under the boundary, inside its own strip, that lie in earlier strips of the other."""
    lower: Array
    upper: Array
    gain: Array
    """The change in the score from all the cells that are split, except this one."""


def score(
    pair: Pair, x: Axis, y: Axis, own_terms: tuple[Array, Array], first: Array, logfact: Array
) -> Array:
    """``[Bx, By]``: the log Bayes factor of the grid extended by each boundary pair.

    ``own_terms``, of shapes [Bx] and [By], are added along each axis. ``first``, the same for a
    whole batch, says that the grid is still a single cell.
    """
    n = pair.table[-1, -1]
    prior = (
        log_normaliser(logfact, x.size * y.size, n)
        - log_normaliser(logfact, x.size, n)
        - log_normaliser(logfact, y.size, n)
    )
    terms = own_terms[0] + prior, own_terms[1]
    scores: Array = lax.cond(
        first,
        lambda: _first_step(pair.table, terms, logfact),
        lambda: _later_step(pair.table, x, y, terms, logfact),
    )
    return scores


def _first_step(table: Array, own_terms: tuple[Array, Array], logfact: Array) -> Array:
    """The 2 x 2 tables. Most pairs go no further, and this needs no look-up of strips."""
    n, rows, columns = table[-1, -1], table[:, -1:], table[-1]
    x_term, y_term = (
        term - take(logfact, margin) - take(logfact, n - margin)
        for term, margin in zip(own_terms, (rows[:, 0], columns), strict=True)
    )
    return _quarters(table, rows, columns, n - rows, logfact) + x_term[:, None] + y_term


def _quarters(low_low: Array, low_x: Array, low_y: Array, high_x: Array, logfact: Array) -> Array:
    """The log-factorials of a cell split in four, from one quarter and three of its halves."""
    high_low = low_y - low_low
    return (
        take(logfact, low_low)
        + take(logfact, low_x - low_low)
        + take(logfact, high_low)
        + take(logfact, high_x - high_low)
    )


def _later_step(
    table: Array, x: Axis, y: Axis, own_terms: tuple[Array, Array], logfact: Array
) -> Array:
    at_x = with_zero(take(table, x.cuts))
    at_y = with_zero(take(table.T, y.cuts))
    corners = with_zero(take(at_y.T, x.cuts))
    cells = take(logfact, jnp.diff(jnp.diff(corners, axis=0), axis=1))
    base = (
        cells.sum()
        - take(logfact, increments(corners[1:, -1])).sum()
        - take(logfact, increments(corners[-1, 1:])).sum()
    )
    by_x = _split(at_y, corners, cells, x.strip, logfact)
    by_y = _split(at_x, corners.T, cells.T, y.strip, logfact)

    x_term, y_term = own_terms
    by_x = by_x._replace(gain=by_x.gain + base + x_term - take(cells, x.strip).T)
    by_y = by_y._replace(gain=by_y.gain + y_term)

    def every_candidate() -> Array:
        def of_x(array: Array) -> Array:
            return take(array, y.strip).T

        def of_y(array: Array) -> Array:
            return take(array, x.strip)

        low_low = table - of_y(at_x) - of_x(by_x.before)
        halves = of_x(by_x.lower), of_y(by_y.lower), of_x(by_x.upper)
        return _quarters(low_low, *halves, logfact) + of_x(by_x.gain) + of_y(by_y.gain)

    return unfused(every_candidate, table, logfact)


def _split(at_other: Array, corners: Array, cells: Array, strip: Array, logfact: Array) -> _Split:
    under = at_other - take(corners, strip).T
    over = take(corners, strip + 1).T - at_other
    lower, upper = under[1:] - under[:-1], over[1:] - over[:-1]
    gains = take(logfact, lower) + take(logfact, upper) - take(cells, strip).T
    margin = (
        take(logfact, under[-1]) + take(logfact, over[-1]) - take(logfact, under[-1] + over[-1])
    )
    return _Split(under[:-1], lower, upper, gains.sum(0) - margin - gains)
