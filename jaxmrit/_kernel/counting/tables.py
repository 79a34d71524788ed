"""Cumulative count tables, as products of cumulative one-hot binnings."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._kernel.arrays import batched, count, extent, map_chunks, take
from jaxmrit._kernel.counting.binning import too_coarse
from jaxmrit._kernel.spec import LONG_SPAN, SPAN, WORD, CompileHints, DeviceProfile


class Planes(NamedTuple):
    """Binned columns. A bit says that a row lies under a boundary, so a missing row has none."""

    words: Any  # [C, W, B]: columns, words of 64 rows, boundaries
    tails: Any
    """``[C, W, 16]``: the words of the tail boundaries, or None for a method that uses none."""
    shares: Any
    """``[C, B]``: the share of a column's rows in each bin, from ``binning.bin_shares``."""
    log_weights: Any
    """``[C, B]``: the paper's log weight of each candidate boundary, or None."""
    stats: Any = None
    """``[C, K]``: what the evidence needs to know of each column, if it has no gaps."""


class Pair(NamedTuple):
    """What a search needs to know of one pair."""

    table: Array
    """``[Bx, By]``: the number of rows below both x boundary a and y boundary b."""
    corners: Array | None = None
    """``[16, 16]``: the same for the boundaries in the tails."""
    log_weights: tuple[Array | None, Array | None] = (None, None)
    """``[Bx]`` and ``[By]``: the log weight of each candidate boundary, for the paper's method."""
    rows: tuple[Array, Array] | None = None
    """``[N]`` each: the bin of every row, or B for a missing one, for the dense engine."""

    def widened(self) -> "Pair":
        """With counts in int32, for arithmetic. They are stored as `count_type` says."""
        table, corners = jax.tree.map(lambda each: each.astype(jnp.int32), self[:2])
        return self._replace(table=table, corners=corners)


class Counted(NamedTuple):
    pairs: Pair
    coarse: Array
    """Whether the rows that a pair shares need boundaries of their own."""
    stats: Any
    """Margin statistics of a tile's x and of its y columns, or None if each pair needs its own.
    For a list, the columns' indices in `Planes.stats` stand for them."""


def count_type(rows: int) -> str:
    """The narrowest type that holds the counts: tables are most of a batch's memory traffic."""
    return "int16" if rows < 2**15 else "int32"


def multiply(subscripts: str, left: Array, right: Array) -> Array:
    """Count the rows where two boolean arrays are both true, over fewer than 2**24 rows.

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


def pack(bits: Array) -> Array:
    """``[W, B]`` words from ``bits[64 W, B]``."""
    for dtype, step in ((jnp.uint8, 1), (jnp.uint64, 8)):  # bytes first, which takes less memory
        shifts = step * jnp.arange(8, dtype=dtype)[:, None]
        bits = (bits.reshape(-1, 8, bits.shape[1]).astype(dtype) << shifts).sum(1, dtype)
    return bits


def unpack(words: Array) -> Array:
    halves = jnp.stack([words, words >> 32], 1).astype(jnp.uint32)[:, :, None]
    bits = (halves >> jnp.arange(32, dtype=jnp.uint32)[:, None]) & 1
    return (bits > 0).reshape(-1, words.shape[1])


def product(left: Array, right: Array, packed: bool) -> Array:
    """``[U, T, A, B]``: the 0/1 products of the words ``left[T, W, A]`` and ``right[U, W, B]``."""
    if not packed:
        return multiply("tna,unb->utab", *(jax.vmap(unpack)(each) for each in (left, right)))
    terms = [
        lax.population_count(left[:, w, :, None] & right[:, None, w, None])
        for w in range(left.shape[1])
    ]
    return sum(terms[1:], terms[0]).astype(jnp.int32)


def _over_words(part: Callable[[Array, int], Any], words: int, used: Any, packed: bool) -> Any:
    """Add up ``part(turn, span)`` in integers, so that it stays exact past 2**24 rows.

    A CPU stops at the ``used`` words. A GPU takes the padding too: a bound that is known only at
    run time would make the host wait for each turn.
    """
    span = math.gcd(words, SPAN if packed else LONG_SPAN)
    turns = (used + span - 1) // span if packed else words // span

    def add(turn: Array, total: Any) -> Any:
        return jax.tree.map(jnp.add, total, part(turn, span))

    return lax.fori_loop(1, turns, add, part(jnp.int32(0), span))


def _count(x: Planes, y: Planes, i: Array, j: Array, used: Any, packed: bool) -> Any:
    """The tables and corners of each column ``j[U]`` with each ``i[T]``, as ``[U * T, A, B]``."""

    def part(turn: Array, span: int) -> Any:
        def words_of(words: Array, columns: Array) -> Array:
            pieces = words.reshape(-1, span, words.shape[2])
            return take(pieces, columns * (words.shape[1] // span) + turn.astype(jnp.int32))

        def tile(a: Array, b: Array) -> Array:
            counts = product(words_of(a, i), words_of(b, j), packed)
            return counts.astype(count_type(a.shape[1] * WORD))

        return jax.tree.map(tile, x[:2], y[:2])

    found = _over_words(part, x.words.shape[1], used, packed)
    return jax.tree.map(lambda tile: tile.reshape(-1, *tile.shape[2:]), found)


def count_strata(strata: Array, x: Array, y: Array, packed: bool) -> Array:
    """``[S, A, B]`` from one-hot words ``strata[W, S]``, ``x[W, A]`` and ``y[W, B]``."""

    def part(turn: Array, span: int) -> Array:
        s, a, b = (lax.dynamic_slice_in_dim(w, turn * span, span) for w in (strata, x, y))
        return product(s[None], (a[:, :, None] & b[:, None]).reshape(1, span, -1), packed)

    found: Array = _over_words(part, len(x), len(x), packed)
    return found.reshape(-1, x.shape[1], y.shape[1])


@CompileHints(population_counts=True)
def count_pairs(
    shared: tuple[Planes, Planes, Any],
    batch: tuple[Array, Array, Array],
    *,
    profile: DeviceProfile,
    chunk: int,
    rows: bool,
) -> Counted:
    """The table of each pair ``(i[p], j[p])``, the live ones first.

    If ``live`` is longer, the pairs are a tile: all of ``i`` against each ``j`` in turn, in one
    multiply. ``rows`` adds the bin of every row.
    """
    x, y, used = shared
    i, j, live = batch
    described = x.stats is not None and y.stats is not None
    stats = (i, j) if described else None
    if live.size > i.size:
        table, corners = _count(x, y, i, j, used, profile.packed)
        if described:
            stats = take(x.stats, i), take(y.stats, j)
        i, j = jnp.tile(i, j.size), jnp.repeat(j, i.size)
    else:

        def one(a: Array, b: Array) -> Any:
            found = _count(x, y, a[None], b[None], used, profile.packed)
            return jax.tree.map(lambda tables: tables[0], found)

        # On a GPU, short columns are counted sooner than the host could be asked when to stop.
        stops = profile.branches or x.words.shape[1] > LONG_SPAN
        wanted = extent(live) if stops else jnp.int32(live.size)
        table, corners = map_chunks(batched(one, profile), wanted, (i, j), chunk)
    coarse = jnp.zeros_like(live)
    if stats is None:
        coarse = jax.vmap(too_coarse)(table[:, :, -1], take(x.shares, i))
        coarse |= jax.vmap(too_coarse)(table[:, -1], take(y.shares, j))
    weights: Any = None, None
    if x.log_weights is not None:
        weights = take(x.log_weights, i), take(y.log_weights, j)
    bins = jax.vmap(_bins)(take(x.words, i), take(y.words, j)) if rows else None
    return Counted(Pair(table, corners, weights, bins), coarse, stats)


def _bins(x: Array, y: Array) -> tuple[Array, Array]:
    shared = x[:, -1:] & y[:, -1:]
    return count(~unpack(x & shared), 1), count(~unpack(y & shared), 1)


def margins(shared: tuple[()], pairs: Pair) -> list[Array]:
    """The cumulative counts of x at its boundaries and at its tail boundaries, then those of y."""
    del shared
    return [
        each.take(-1, axis) for axis in (2, 1) for each in pairs.widened()[:2] if each is not None
    ]


def select_boundaries(shared: tuple[()], batch: tuple[Array, Any, Any]) -> Pair:
    """Simulated pairs, from their cells ``[P, Ux, Uy]`` between the boundaries of both kinds.

    The kinds are ordinary and tail boundaries. ``x`` and ``y`` each hold the indices of both.
    """
    del shared
    cells, x, y = batch
    whole = cells.cumsum(1, dtype=jnp.int32).cumsum(2, dtype=jnp.int32)
    whole = whole.astype(cells.dtype)
    pick = jax.vmap(lambda table, a, b: take(table.ravel(), a[:, None] * table.shape[1] + b))
    return Pair(pick(whole, x[0], y[0]), pick(whole, x[1], y[1]))
