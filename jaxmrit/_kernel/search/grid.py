"""A grid as a sorted list of boundary positions per axis, padded with the end of the axis."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmrit._kernel.arrays import count, increments, positions, take, with_zero
from jaxmrit._kernel.evidence.dirichlet import log_normaliser
from jaxmrit._kernel.evidence.effect import entropy


class Axis(NamedTuple):
    """One axis of the grid, at the start of a step."""

    cuts: Array
    """``[W]``: the position at which each interval ends."""
    sizes: Array
    """``[W]``: the rows in each interval."""
    interval: Array
    """``[B]``: the interval that each position falls in."""
    lower: Array
    """``[B]``: the rows of that interval that lie under the position."""
    upper: Array
    """``[B]``: the rest of its rows."""
    open: Array
    """``[B]``: the candidates. When none is left this is the end alone, which changes nothing."""
    left: Array
    """How many candidates remain, not counting the end of the axis."""
    size: Array
    """How many occupied intervals there will be after this step."""


def initial_cuts(bins: int, intervals: int, unordered: Any) -> Array:
    return jnp.where(unordered, jnp.minimum(positions(intervals), bins - 1), jnp.int32(bins - 1))


def insert(cuts: Array, position: Array) -> Array:
    """Add a boundary, keeping the order and dropping one entry of padding."""
    return jnp.minimum(cuts, jnp.maximum(with_zero(cuts)[:-1], position))


def padded(values: Array, size: int) -> Array:
    """Cuts or cumulative counts, with their last entry repeated up to ``size``."""
    spare = jnp.broadcast_to(values[..., -1:], (*values.shape[:-1], size - values.shape[-1]))
    return jnp.concatenate([values, spare], -1)


def survey(margin: Array, cuts: Array) -> Axis:
    """Find the candidates of an axis whose cumulative counts are ``margin[B]``."""
    position = positions(margin.size)
    interval = count(cuts[:-1, None] < position, 0)
    ends = with_zero(take(margin, cuts))
    lower, upper = margin - take(ends, interval), take(ends, interval + 1) - margin
    real = (increments(margin) > 0) & (upper > 0)
    left, sizes = count(real), jnp.diff(ends)
    candidates = real | ((left == 0) & (position == cuts[-1]))
    size = count(sizes > 0) + (left > 0)
    return Axis(cuts, sizes, interval, lower, upper, candidates, left, size)


def log_margin(axis: Axis, alpha: Array, n: Array, logfact: Array) -> Array:
    """``[B]``: Eq. 3 for the intervals of an axis, once each boundary has been added to it."""
    before = jnp.maximum(alpha - 1, 0)

    def term(rows: Array) -> Array:
        return take(logfact, rows + before) - take(logfact, before)

    split = term(axis.lower) + term(axis.upper) - term(axis.lower + axis.upper)
    return term(axis.sizes).sum() + log_normaliser(logfact, axis.size * alpha, n) + split


def grid_cells(table: Array, cuts: Array, cells: int) -> Array:
    """``[cells]``: the counts on the grid ``cuts[2, W]``, row after row, and then zeros."""
    height, width = count(cuts < cuts[:, -1:], 1) + 1
    # A float quotient, because a CPU divides integers one at a time.
    row = ((positions(cells) + jnp.float32(0.5)) / width.astype(jnp.float32)).astype(jnp.int32)
    column, inside = positions(cells) - row * width, row < height
    ends, row = with_zero(cuts + 1, 1), jnp.minimum(row, height - 1)

    def below(a: Array, b: Array) -> Array:
        x, y = take(ends[0], a), take(ends[1], b)
        index = jnp.maximum((x - 1) * table.shape[1] + y - 1, 0)
        return jnp.where((x > 0) & (y > 0), take(table.ravel(), index), 0)

    upto = below(row + 1, column + 1) - below(row, column + 1)
    return jnp.where(inside, upto - jnp.where(column > 0, with_zero(upto)[:-1], 0), 0)


def mutual_information(cells: Array, margins: Array, n: Array) -> Array:
    """H(x) + H(y) - H(x, y), the plug-in estimate of Shannon's (1948) mutual information."""
    return jnp.maximum(entropy(margins, n) - entropy(cells, n), 0.0)
