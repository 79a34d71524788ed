"""Array helpers shared by the kernels."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

_Tree = TypeVar("_Tree")
dot = partial(jnp.dot, precision=lax.Precision.HIGHEST)
"""A GPU would otherwise round float32 operands to 10 bits."""


def take(array: Array, index: Array) -> Array:
    """``array[index]`` for indices known to be in range; the checks would double its cost."""
    array, rest = jnp.asarray(array), tuple(range(index.ndim, index.ndim + array.ndim - 1))
    numbers = lax.GatherDimensionNumbers(rest, (0,), (0,))
    index = lax.expand_dims(index, (index.ndim,))
    return lax.gather(array, index, numbers, (1, *array.shape[1:]), mode="promise_in_bounds")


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


def first_true(mask: Array) -> Array:
    """The index of the first true entry of a vector, or its last index if there is none."""
    return jnp.where(mask, positions(mask.size), mask.size - 1).min()


def select(condition: Array, chosen: _Tree, otherwise: _Tree) -> _Tree:
    """``jnp.where`` over two trees of arrays."""
    selected: _Tree = jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
    return selected


def varying(constants: _Tree, like: Array) -> _Tree:
    """Typed as differing between devices if ``like`` does, as loops under shard_map have to be."""
    return select(like.ravel()[0] > 0, constants, constants)


def unfused(compute: Callable[[], Array], like: Array, logfact: Array) -> Array:
    """``compute()``, behind a branch that is always taken, since log(0!) is 0.

    This makes XLA finish the inputs of ``compute`` first. It would otherwise fuse them into the
    look-ups and recompute them for every entry; on a CPU it ignores an optimization barrier.
    """
    computed: Array = lax.cond(logfact[0] == 0, compute, lambda: jnp.zeros_like(like, float))
    return computed


def log_sum_exp(terms: Array, real: str) -> Array:
    """Differences from the largest need no more than ``real``. Some term has to be finite."""
    best = terms.max()
    return best + jnp.log(jnp.exp((terms - best).astype(real)).sum())


def map_chunks(function: Callable[..., Any], used: Array, arguments: tuple, chunk: int) -> Any:
    """Apply ``function`` to the first ``used`` entries of a batch, ``chunk`` at a time.

    The time follows ``used`` and the working memory follows ``chunk``. Results at the other
    entries are meaningless.
    """
    size = len(jax.tree.leaves(arguments)[0])
    batched = jax.jit(jax.vmap(function))  # traced once, for both the shapes and the loop
    if size <= chunk:
        return batched(*arguments)

    def part(start: Array) -> Any:  # a last chunk that would overhang is moved back
        return jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, start, chunk), arguments)

    def body(number: Array, whole: Any) -> Any:
        update = partial(lax.dynamic_update_slice_in_dim, start_index=number * chunk, axis=0)
        return jax.tree.map(update, whole, batched(*part(number * chunk)))

    shapes = batched.eval_shape(*part(jnp.int32(0)))
    empty = jax.tree.map(lambda each: lax.full((size, *each.shape[1:]), 0, each.dtype), shapes)
    return lax.fori_loop(
        jnp.int32(0), lax.div(used + (chunk - 1), jnp.int32(chunk)), body, varying(empty, used)
    )


def map_live(function: Callable[..., Any], live: Array, arguments: tuple, chunk: int) -> Any:
    """`map_chunks` on the live entries, which are first packed to the front on the device."""
    size = live.size
    if size <= chunk:
        return jax.vmap(function)(*arguments)
    slot = jnp.cumsum(live, dtype=jnp.int32) - 1
    order = (
        jnp.zeros(size, jnp.int32).at[jnp.where(live, slot, size)].set(positions(size), mode="drop")
    )

    def one(index: Array) -> Any:
        return function(*jax.tree.map(lambda array: take(array, index), arguments))

    packed = map_chunks(one, slot[-1] + 1, (order,), chunk)
    return jax.tree.map(lambda whole: take(whole, jnp.maximum(slot, 0)), packed)


def extent(live: Array) -> Array:
    """One past the last live entry."""
    return jnp.where(live, positions(live.size) + 1, 0).max()
