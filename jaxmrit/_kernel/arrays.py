"""Array helpers shared by the kernels."""

import functools
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._kernel.spec import DeviceProfile

_Tree = TypeVar("_Tree")
dot = partial(jnp.dot, precision=lax.Precision.HIGHEST)
"""``jnp.dot`` at full precision. A GPU would otherwise round float32 operands to 10 bits."""
_MOST_FOLDED = 32  # rows of the tallest matrix that `_fold` reduces by halves
_VECTOR = 16
"""Fewer values than this gain nothing from vector instructions."""


def take(array: Array, index: Array) -> Array:
    """``array[index]`` for indices known to be in range; the checks would double its cost."""
    array, rest = jnp.asarray(array), tuple(range(index.ndim, index.ndim + array.ndim - 1))
    numbers = lax.GatherDimensionNumbers(rest, (0,), (0,))
    index = lax.expand_dims(index, (index.ndim,))
    return lax.gather(array, index, numbers, (1, *array.shape[1:]), mode="promise_in_bounds")


def take_columns(matrix: Array, index: Array) -> Array:
    """``matrix[:, index].T`` for a vector of indices that are known to be in range."""
    numbers = lax.GatherDimensionNumbers((1,), (1,), (1,))
    return lax.gather(matrix, index[:, None], numbers, (len(matrix), 1), mode="promise_in_bounds")


def positions(size: int) -> Array:
    return jnp.arange(size, dtype=jnp.int32)


def count(mask: Array, axis: int | None = None) -> Array:
    return mask.sum(axis, dtype=jnp.int32)


def tally(ranks: Array) -> Array:
    """``[N]``: the rows at each rank, leaving out those that are missing."""
    return jnp.zeros(ranks.size, jnp.int32).at[ranks].add(1, mode="drop")


def with_zero(cumulative: Array, axis: int = 0) -> Array:
    """Prepend the zero that cumulative counts start from."""
    widths = [(int(each == axis), 0) for each in range(cumulative.ndim)]
    return jnp.pad(cumulative, widths)


def increments(cumulative: Array, axis: int = 0) -> Array:
    """Undo a cumulative sum."""
    return jnp.diff(with_zero(cumulative, axis), axis=axis)


def _fold(
    combine: Callable[[Array, Array], Array], reduce: Callable[..., Array], rows: Array
) -> Array:
    """Reduce the first axis of a small matrix by combining its halves, again and again.

    That is plain arithmetic on vectors, which XLA fuses with the work before it. On a CPU a
    reduction would be a library call with a pass of its own, several times slower at this size.
    """
    if rows.ndim < 2 or len(rows) > _MOST_FOLDED:
        return reduce(rows, 0).astype(rows.dtype)
    odd = []
    while len(rows) > 1:
        half = len(rows) // 2
        odd += [rows[-1]] * (len(rows) % 2)
        rows = combine(rows[:half], rows[half : 2 * half])
    return functools.reduce(combine, odd, rows[0])


column_sums = partial(_fold, lax.add, jnp.sum)
column_maxima = partial(_fold, lax.max, jnp.max)
column_minima = partial(_fold, lax.min, jnp.min)


def first_true(mask: Array) -> Array:
    """The index of the first true entry of a vector, or its last index if there is none."""
    return jnp.where(mask, positions(mask.size), mask.size - 1).min()


def select(condition: Array, chosen: _Tree, otherwise: _Tree) -> _Tree:
    """``jnp.where`` over two trees of arrays."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def either(
    flag: Any, chosen: Callable[[], _Tree], otherwise: Callable[[], _Tree], profile: DeviceProfile
) -> _Tree:
    """One of two results. Only that one is compiled if ``flag`` is known while tracing.

    Otherwise a GPU computes both, since the host would wait for a branch.
    """
    if isinstance(flag, bool):
        return chosen() if flag else otherwise()
    if not profile.branches:
        return select(flag, chosen(), otherwise())
    return lax.cond(flag, chosen, otherwise)


def where(flag: Any, chosen: Any, otherwise: Any) -> Any:
    """As `either`, for two arrays. They may differ in shape if ``flag`` is known while tracing."""
    if isinstance(flag, bool):
        return chosen if flag else otherwise
    return jnp.where(flag, chosen, otherwise)


@jax.custom_batching.custom_vmap
def _anywhere(condition: Array) -> Array:
    """Whether a condition holds for any entry of the vmaps around it, so that it can branch."""
    return condition


@_anywhere.def_vmap
def _(size: int, batched: list[bool], condition: Array) -> tuple[Array, bool]:
    return _anywhere(condition.any(0)), False


def if_any(wanted: Array, compute: Any, skipped: Any, profile: DeviceProfile) -> Any:
    """``compute()``, or on a CPU ``skipped()`` if ``wanted`` is false for every entry of a vmap."""
    return lax.cond(_anywhere(wanted), compute, skipped) if profile.branches else compute()


def varying(constants: _Tree, like: Array) -> _Tree:
    """``constants``, typed to vary by device if ``like`` does, as a loop under shard_map needs."""
    return select(like.ravel()[0] > 0, constants, constants)


def both(function: Callable[..., _Tree], x: tuple, y: tuple, in_turn: bool) -> tuple[_Tree, _Tree]:
    """``function(*x)`` and ``function(*y)``. Arguments of one shape share their compiled code.

    ``in_turn`` loops over the two, which is quicker to compile than taking them together.
    """
    if jax.tree.map(jnp.shape, x) != jax.tree.map(jnp.shape, y):
        return function(*x), function(*y)
    stacked = jax.tree.map(lambda *parts: jnp.stack(parts), x, y)
    found = (
        lax.map(lambda each: function(*each), stacked) if in_turn else jax.vmap(function)(*stacked)
    )
    return jax.tree.map(lambda each: each[0], found), jax.tree.map(lambda each: each[1], found)


def unfused(compute: Callable[[], _Tree], like: _Tree, profile: DeviceProfile) -> _Tree:
    """``compute()``, whose result has the shapes and types of ``like``, as a pass of its own.

    On a CPU, XLA would fuse the work before and after a table look-up into it, and repeat that work
    for every entry. JAX 0.10 fuses through an optimization barrier, but not through a branch, so
    this is a branch that is always taken. On a GPU the host would wait for it, so there is none.
    """
    if not profile.branches:
        return compute()
    always = lax.optimization_barrier(jnp.bool_(True))
    return lax.cond(always, compute, lambda: jax.tree.map(jnp.zeros_like, like))


def log(values: Array) -> Array:
    """The logarithm of numbers from 1e-37 to 1e38, to the precision of their type.

    JAX 0.10 takes float64 logarithms one at a time on a CPU. This is the float32 one, corrected by
    log(1 + r) = r - r^2 / 2 for the relative error r that it leaves. Both steps are vectorised.
    Outside that range, and at 0, it may give NaN.
    """
    if values.dtype == jnp.float32 or values.size < _VECTOR:
        return jnp.log(values)
    rough = jnp.log(values.astype(jnp.float32)).astype(jnp.float64)
    error = values * jnp.exp(-rough) - 1
    return rough + error * (1 - error / 2)


def log_sum_exp(terms: Array, profile: DeviceProfile) -> Array:
    """log(sum(exp(terms))), in float32 relative to the largest term, which has to be finite."""
    best = column_maxima(terms).max()
    gaps = (terms - best).astype(jnp.float32).ravel()
    shares = unfused(lambda: jnp.exp(gaps), gaps, profile)
    return best + log(column_sums(shares.reshape(terms.shape)).sum())


def batched(function: Callable[..., _Tree], profile: DeviceProfile) -> Callable[..., _Tree]:
    """``jax.vmap``, but a CPU takes a batch of one as it is: that is traced a third sooner."""

    def mapped(*arguments: Any) -> _Tree:
        if len(jax.tree.leaves(arguments)[0]) > 1 or not profile.branches:
            return jax.vmap(function)(*arguments)
        found = function(*jax.tree.map(lambda each: lax.squeeze(each, [0]), arguments))
        return jax.tree.map(lambda each: lax.expand_dims(each, [0]), found)

    return mapped


def map_chunks(function: Callable[..., Any], used: Array, arguments: tuple, chunk: int) -> Any:
    """Apply a batched function to the first ``used`` entries of a batch, ``chunk`` at a time.

    The time follows ``used`` and the working memory follows ``chunk``. Results at the other
    entries are meaningless. A batch of one chunk needs no loop.
    """
    size = len(jax.tree.leaves(arguments)[0])
    if size <= chunk:
        return function(*arguments)
    traced = jax.jit(function)  # once, for both the shapes and the loop

    def part(start: Array) -> Any:  # a last chunk that would overhang is moved back
        return jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, start, chunk), arguments)

    def body(number: Array, whole: Any) -> Any:
        update = partial(lax.dynamic_update_slice_in_dim, start_index=number * chunk, axis=0)
        return jax.tree.map(update, whole, traced(*part(number * chunk)))

    shapes = traced.eval_shape(*part(jnp.int32(0)))
    empty = jax.tree.map(lambda each: lax.full((size, *each.shape[1:]), 0, each.dtype), shapes)
    return lax.fori_loop(
        jnp.int32(0), lax.div(used + (chunk - 1), jnp.int32(chunk)), body, varying(empty, used)
    )


def live_first(live: Array) -> tuple[Array, Array]:
    """The positions of the live entries, padded with the size, and each entry's index in that."""
    size, slot = live.size, jnp.cumsum(live, dtype=jnp.int32) - 1
    order = jnp.full(size, size, jnp.int32)
    return order.at[jnp.where(live, slot, size)].set(positions(size), mode="drop"), slot


def take_rows(arrays: _Tree, index: Array) -> _Tree:
    """``take`` from each array of a tree. An index past the end gives the last entry."""
    return jax.tree.map(lambda a: take(a, jnp.minimum(index, len(a) - 1)), arrays)


def map_live(function: Callable[..., Any], live: Array, arguments: tuple, chunk: int) -> Any:
    """`map_chunks` on the live entries, which are first packed to the front on the device."""
    if live.size <= chunk:
        return function(*arguments)
    order, slot = live_first(live)
    packed = map_chunks(lambda i: function(*take_rows(arguments, i)), slot[-1] + 1, (order,), chunk)
    return take_rows(packed, jnp.maximum(slot, 0))


def extent(live: Array) -> Array:
    """One past the last live entry."""
    return jnp.where(live, positions(live.size) + 1, 0).max()
