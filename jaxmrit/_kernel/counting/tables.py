"""Cumulative count tables, as products of cumulative one-hot binnings."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._base.constants import MISSING
from jaxmrit._kernel.arrays import count, map_live, take
from jaxmrit._kernel.counting.binning import bin_column
from jaxmrit._kernel.spec import Spec

ROW_CHUNK = 512


class Pair(NamedTuple):
    """What a search needs to know of one pair."""

    table: Array
    """``[Bx, By]``: the number of rows below both x boundary a and y boundary b."""
    log_weights: tuple[Array | None, Array | None] = (None, None)
    """``[Bx]`` and ``[By]``, for the paper's method."""
    rows: tuple[Array, Array] | None = None
    """``[N]`` each: the bin of every row, or B for a missing one, for the dense engine."""


def multiply(subscripts: str, left: Array, right: Array) -> Array:
    """Count the rows where two boolean arrays agree, over fewer than 2**24 rows.

    Zeros and ones are exact in bfloat16 and TF32, and the sums are float32, so the counts are
    exact on every device whatever its default precision.
    """
    product = jnp.einsum(
        subscripts,
        left.astype(jnp.bfloat16),
        right.astype(jnp.bfloat16),
        precision=lax.Precision.DEFAULT,
        preferred_element_type=jnp.float32,
    )
    return product.astype(jnp.int32)


def sum_over_rows(part: Callable[..., Array], columns: tuple[Array, ...], n: Array | int) -> Array:
    """Add up ``part`` over chunks of the first ``n`` rows (the last axis) of ``columns``.

    The total is an int32, so it stays exact past 2**24 rows.
    """
    size = columns[0].shape[-1]
    chunk = ROW_CHUNK if size < 4096 else 2 * ROW_CHUNK
    if size % chunk:
        spare = [(0, 0)] * (columns[0].ndim - 1) + [(0, -size % chunk)]
        columns = tuple(jnp.pad(column, spare, constant_values=MISSING) for column in columns)

    def at(number: Array) -> Array:
        return part(*(lax.dynamic_slice_in_dim(c, number * chunk, chunk, -1) for c in columns))

    zero = jnp.zeros(jax.eval_shape(at, jnp.int32(0)).shape, jnp.int32)
    chunks = (jnp.asarray(n, jnp.int32) + chunk - 1) // chunk
    return lax.fori_loop(jnp.int32(0), chunks, lambda number, total: total + at(number), zero)


def count_pair(
    ranks: tuple[Array, Array],
    values: tuple[Array | None, Array | None],
    n: Array | int,
    candidates: Array,
    spec: Spec,
) -> Pair:
    """Bin two columns on the rows that both have, and count them. ``candidates`` has shape [2]."""
    shared = (ranks[0] != MISSING) & (ranks[1] != MISSING)
    x, y = (jnp.where(shared, column, MISSING) for column in ranks)
    along_x = bin_column(x, candidates[0], spec.bins[0], values[0])
    along_y = bin_column(y, candidates[1], spec.bins[1], values[1])

    def part(x: Array, y: Array) -> Array:
        return multiply(
            "an,nb->ab", x <= along_x.thresholds[:, None], y[:, None] <= along_y.thresholds
        )

    rows = None
    if spec.engine == "dense":
        rows = count(x[:, None] > along_x.thresholds, 1), count(y[:, None] > along_y.thresholds, 1)
    return Pair(sum_over_rows(part, (x, y), n), (along_x.log_weights, along_y.log_weights), rows)


def count_listed(
    shared: tuple[Array, Array | None, Array, Array],
    batch: tuple[Array, Array, Array],
    *,
    spec: Spec,
    chunk: int,
) -> Pair:
    """Tables of the pairs ``(i[p], j[p])`` of the columns ``ranks[C, N]``."""
    ranks, values, n, candidates = shared
    i, j, live = batch

    def one(a: Array, b: Array) -> Pair:
        levels = (None, None) if values is None else (take(values, a), take(values, b))
        return count_pair((take(ranks, a), take(ranks, b)), levels, n, candidates, spec)

    pairs: Pair = map_live(one, live, (i, j), chunk)
    return pairs


def column_thresholds(ranks: Array, wanted: Array, candidates: Array, *, bins: int) -> Array:
    """``[C, B]``: the boundaries of whole columns, which all their complete partners share."""
    thresholds: Array = map_live(
        lambda column: bin_column(column, candidates, bins).thresholds, wanted, (ranks,), 1
    )
    return thresholds


def count_tile(shared: tuple[Array, Array, Array], batch: tuple[Array, Array]) -> Pair:
    """Tables of every complete column ``i[T]`` with every ``j[T]``, from one large multiply."""
    ranks, thresholds, n = shared
    i, j = batch
    side, bins = i.size, thresholds.shape[1]

    def part(x: Array, y: Array) -> Array:
        left = x[:, None, :] <= take(thresholds, i)[:, :, None]
        right = y.T[:, :, None] <= take(thresholds, j)[None]
        return multiply("an,nb->ab", left.reshape(side * bins, -1), right.reshape(-1, side * bins))

    tile = sum_over_rows(part, (take(ranks, i), take(ranks, j)), n)
    return Pair(tile.reshape(side, bins, side, bins).swapaxes(1, 2).reshape(-1, bins, bins))


def accumulate(shared: tuple[()], cells: Array) -> Pair:
    """Cumulative tables from the cell counts ``[P, Bx, By]`` of simulated ones."""
    del shared
    return Pair(cells.cumsum(1, dtype=jnp.int32).cumsum(2, dtype=jnp.int32))
