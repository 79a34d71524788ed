"""The factored engine: the dense engine's numbers from one cumulative table.

A candidate (a, b) splits one strip on each axis. Only the cell where the two strips cross depends
on both, so its score is a base, a term in a, a term in b and four new log-factorials.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .arrays import increments, take, with_zero
from .evidence import log_normaliser
from .grid import Axis
from .tables import Pair


class _Split(NamedTuple):
    """What each boundary of one axis does to each strip of the other: ``[W, B]`` arrays."""

    before: Array
    """Rows under the boundary, inside its own strip, that lie in earlier strips of the other."""
    lower: Array
    upper: Array
    gain: Array
    """The change in the score from all the cells that are split, except this one."""


def score(pair: Pair, x: Axis, y: Axis, own_terms: tuple[Array, Array], logfact: Array) -> Array:
    """``[Bx, By]``: the log Bayes factor of the grid extended by each boundary pair.

    ``own_terms``, of shapes [Bx] and [By], are added along each axis.
    """
    table, n = pair.table, pair.table[-1, -1]
    at_x = with_zero(take(table, x.cuts))
    at_y = with_zero(take(table.T, y.cuts))
    corners = with_zero(take(at_y.T, x.cuts))
    cells = take(logfact, jnp.diff(jnp.diff(corners, axis=0), axis=1))
    base = (
        cells.sum()
        - take(logfact, increments(corners[1:, -1])).sum()
        - take(logfact, increments(corners[-1, 1:])).sum()
        + log_normaliser(logfact, x.size * y.size, n)
        - log_normaliser(logfact, x.size, n)
        - log_normaliser(logfact, y.size, n)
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
        high_low = of_y(by_y.lower) - low_low
        quarters = (
            take(logfact, low_low)
            + take(logfact, of_x(by_x.lower) - low_low)
            + take(logfact, high_low)
            + take(logfact, of_x(by_x.upper) - high_low)
        )
        return quarters + of_x(by_x.gain) + of_y(by_y.gain)

    # Always true. Without a branch in the way, XLA fuses the small arrays above into the loop over
    # candidates and computes each entry B times over; it ignores an optimization barrier on a CPU.
    scores: Array = lax.cond(logfact[0] == 0, every_candidate, lambda: jnp.zeros(table.shape))
    return scores


def _split(at_other: Array, corners: Array, cells: Array, strip: Array, logfact: Array) -> _Split:
    under = at_other - take(corners, strip).T
    over = take(corners, strip + 1).T - at_other
    lower, upper = under[1:] - under[:-1], over[1:] - over[:-1]
    gains = take(logfact, lower) + take(logfact, upper) - take(cells, strip).T
    margin = (
        take(logfact, under[-1]) + take(logfact, over[-1]) - take(logfact, under[-1] + over[-1])
    )
    return _Split(under[:-1], lower, upper, gains.sum(0) - margin - gains)
