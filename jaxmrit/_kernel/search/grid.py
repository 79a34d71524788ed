"""A grid as a sorted list of boundary positions per axis, padded with the end of the axis."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmrit._kernel.arrays import count, increments, positions, take, with_zero


class Axis(NamedTuple):
    """One axis of the grid, at the start of a step."""

    cuts: Array
    """``[W]``: the position at which each strip ends."""
    strip: Array
    """``[B]``: the strip that each position falls in."""
    open: Array
    """``[B]``: the candidates. When none is left this is the end alone, which changes nothing."""
    left: Array
    """How many real candidates there are."""
    size: Array
    """How many occupied strips there will be after this step."""


def initial_cuts(bins: int, strips: int, fixed: bool) -> Array:
    return positions(bins) if fixed else jnp.full(strips, bins - 1, jnp.int32)


def insert(cuts: Array, position: Array) -> Array:
    """Add a boundary, keeping the order and dropping one entry of padding."""
    return jnp.minimum(cuts, jnp.maximum(with_zero(cuts)[:-1], position))


def survey(margin: Array, cuts: Array) -> Axis:
    """Find the candidates of an axis whose cumulative counts are ``margin[B]``."""
    place = positions(margin.size)
    strip = count(cuts < place[:, None], 1)
    ends = take(margin, cuts)
    real = (increments(margin) > 0) & (margin < take(ends, strip))
    left = count(real)
    candidates = real | ((left == 0) & (place == margin.size - 1))
    return Axis(cuts, strip, candidates, left, count(increments(ends) > 0) + (left > 0))


def mutual_information(table: Array, x_cuts: Array, y_cuts: Array, cells: int) -> Array:
    """The plug-in mutual information, in nats, on a grid of at most ``cells`` cells."""
    height, width = (
        count(cuts < bins - 1) + 1 for cuts, bins in zip((x_cuts, y_cuts), table.shape, strict=True)
    )
    row, column = jnp.divmod(positions(cells), width)
    inside = row < height
    row = jnp.minimum(row, height - 1)
    x_ends, y_ends = with_zero(x_cuts + 1), with_zero(y_cuts + 1)
    top, bottom = take(x_ends, row), take(x_ends, row + 1)
    left, right = take(y_ends, column), take(y_ends, column + 1)
    last_x, last_y = (jnp.full(cells, bins, jnp.int32) for bins in table.shape)

    def below(a: Array, b: Array) -> Array:
        index = jnp.maximum((a - 1) * table.shape[1] + b - 1, 0)
        return jnp.where((a > 0) & (b > 0), take(table.ravel(), index), 0)

    joint = below(bottom, right) - below(top, right) - below(bottom, left) + below(top, left)
    rows = below(bottom, last_y) - below(top, last_y)
    columns = below(last_x, right) - below(last_x, left)
    n = table[-1, -1].astype(jnp.float64)
    terms = joint * jnp.log(joint * n / (rows.astype(jnp.float64) * columns))
    return jnp.maximum(jnp.where(inside & (joint > 0), terms, 0.0).sum() / n, 0.0)
