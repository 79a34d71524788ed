"""Sums over the rows of products of two columns' values, for a tile or a list of pairs."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._kernel.arrays import extent, map_chunks, map_live, positions, take, take_rows

RUN = 512
"""Rows in a run. Runs are multiplied one at a time, so memory does not grow with the rows."""
_einsum = partial(jnp.einsum, precision=lax.Precision.HIGHEST)


class Stored(NamedTuple):
    """Columns as the devices keep them."""

    values: Any
    """``[C, runs, R, RUN]`` in half precision: R functions of each column, zero on padding."""
    stats: Any
    """Statistics of each column, as a tree of ``[C, ...]``."""


Factors = Callable[[Stored, Stored, Array], list[tuple[Array, Array]]]
"""From one run of some columns of x and of y, ``[.., R, RUN]``, and the number of the run: the
arrays ``[.., K, RUN]`` and ``[.., L, RUN]`` that are to be multiplied."""


class Clusters(NamedTuple):
    """Consecutive runs whose products are summed apart, as those of one subject are."""

    ends: Array | None
    """``[runs]``: whether each run is the last of its cluster. None if they all are."""
    tally: Callable[[list[Array]], list[Array]]
    """From one cluster's sums, what is to be added up over the clusters."""


def over_rows(
    factors: Factors,
    conclude: Callable[..., Any],
    columns: tuple[Stored, Stored],
    batch: tuple[Array, ...],
    chunk: int,
    groups: tuple[Array, int] | None = None,
    clusters: Clusters | None = None,
) -> Any:
    """``conclude(sums, x_stats, y_stats, *rest)`` for each pair of ``batch = i, j, live, *rest``.

    ``sums`` has a ``[K, L]`` for each of the ``factors``. If ``live`` is longer than ``i``, the
    pairs are a tile: all of ``i`` against each ``j`` in turn, with one multiply for each factor.
    With ``groups``, the group of each run and their number G, the sums are ``[G, K, L]``.
    With ``clusters``, they are the totals of its tallies.
    """
    (x, y), (i, j, live, *rest) = columns, batch
    summed = partial(_sums, factors, columns, groups, clusters)

    def concluded(sums: list[Array], i: Array, j: Array, *rest: Array) -> Any:
        return jax.vmap(conclude)(sums, take_rows(x.stats, i), take_rows(y.stats, j), *rest)

    def listed(i: Array, j: Array, *rest: Array) -> Any:
        return concluded(summed(_each_with_its_own, i, j), i, j, *rest)

    if live.size == i.size:
        return map_live(listed, live, (i, j, *rest), chunk)
    sums = [each.reshape(live.size, *each.shape[2:]) for each in summed(_all_with_all, i, j)]
    return concluded(sums, jnp.tile(i, j.size), jnp.repeat(j, i.size), *rest)


def by_tile_rows(function: Callable[..., Any], batch: tuple[Array, ...], chunk: int) -> Any:
    """``function(*batch)``. A tile goes ``chunk`` tile rows at a time, as far as any is live."""
    i, j, live, *rest = batch
    if live.size == i.size:
        return function(*batch)

    def by_row(each: Array) -> Array:
        return each.reshape(-1, i.size, *each.shape[1:])

    def by_pair(each: Array) -> Array:
        return each.reshape(-1, *each.shape[2:])

    def some(j: Array, *rest: Array) -> Any:
        return jax.tree.map(by_row, function(i, j, *map(by_pair, rest)))

    rows = j, *map(by_row, (live, *rest))
    return jax.tree.map(by_pair, map_chunks(some, extent(rows[1].any(1)), rows, chunk))


def _each_with_its_own(x: Array, y: Array) -> Array:
    return _einsum("pkn,pln->pkl", x, y)


def _all_with_all(x: Array, y: Array) -> Array:
    """``[Y, X, K, L]``. XLA copies whichever operand comes second, so that is the smaller."""
    if x.size > y.size:
        return _einsum("xkn,yln->xkyl", x, y).transpose(2, 0, 1, 3)
    return _einsum("yln,xkn->ylxk", y, x).transpose(0, 2, 3, 1)


def _sums(
    factors: Factors,
    columns: Any,
    groups: tuple[Array, int] | None,
    clusters: Clusters | None,
    multiply: Callable[[Array, Array], Array],
    i: Array,
    j: Array,
) -> list[Array]:
    runs = columns[0].values.shape[1]

    def one_run(stored: Stored, indices: Array, run: Array) -> Stored:
        values = take(stored.values.reshape(-1, *stored.values.shape[2:]), indices * runs + run)
        return Stored(values.astype(jnp.float32), take_rows(stored.stats, indices))

    @jax.jit
    def products(run: Array) -> list[Array]:
        both = factors(one_run(columns[0], i, run), one_run(columns[1], j, run), run)
        return [multiply(a, b) for a, b in both]

    tally: Any = clusters.tally if clusters else list
    group_of_run, count = groups or (jnp.zeros(runs, jnp.int32), 1)

    def added(sums: list[Array], found: list[Array], run: Array) -> list[Array]:
        both = zip(sums, found, strict=True)
        return [a + b if groups is None else a.at[group_of_run[run]].add(b) for a, b in both]

    def add(state: tuple[list[Array], list[Array]], run: Array) -> Any:
        (sums, so_far), found = state, products(run)
        if clusters is None or clusters.ends is None:
            return (added(sums, tally(found), run), so_far), None
        found, ends = [a + b for a, b in zip(so_far, found, strict=True)], clusters.ends[run]
        tallies = [each * ends for each in tally(found)]
        return (added(sums, tallies, run), [each * ~ends for each in found]), None

    first = () if groups is None else (count,)
    one = [jnp.zeros(s.shape, s.dtype) for s in products.eval_shape(jnp.int32(0))]
    zeros = [jnp.zeros(first + s.shape, s.dtype) for s in tally(one)]
    sums = lax.scan(add, (zeros, one), positions(runs))[0][0]
    return sums if groups is None else [jnp.moveaxis(each, 0, -3) for each in sums]
