"""Array helpers shared by the kernels."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

_Tree = TypeVar("_Tree")


def take(array: Array, index: Array) -> Array:
    """``array[index]`` for indices known to be in range; the checks would double its cost."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def positions(size: int) -> Array:
    return jnp.arange(size, dtype=jnp.int32)


def count(mask: Array, axis: int | None = None) -> Array:
    return mask.sum(axis, dtype=jnp.int32)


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


def unfused(compute: Callable[[], Array], shape: tuple[int, ...], logfact: Array) -> Array:
    """``compute()``, behind a branch that is always taken, since log(0!) is 0.

    This makes XLA finish the inputs of ``compute`` first. It would otherwise fuse them into the
    look-ups and recompute them for every entry; on a CPU it ignores an optimization barrier.
    """
    computed: Array = lax.cond(logfact[0] == 0, compute, lambda: jnp.zeros(shape))
    return computed


def map_live(function: Callable[..., Any], live: Array, arguments: tuple, chunk: int) -> Any:
    """Apply ``function`` to the live entries of a batch, ``chunk`` at a time.

    The live entries are packed to the front on the device, so the time follows their number and
    the working memory follows ``chunk``. Results at the other entries are meaningless.
    """
    size = live.size
    chunk = min(chunk, size)
    batched = jax.vmap(function)
    if size == chunk:
        return batched(*arguments)
    padded = -(-size // chunk) * chunk
    slot = jnp.cumsum(live, dtype=jnp.int32) - 1
    order = jnp.zeros(padded, jnp.int32)
    order = order.at[jnp.where(live, slot, padded)].set(positions(size), mode="drop")

    @jax.jit  # traced once, for both the shapes and the loop
    def run(index: Array) -> Any:
        return batched(*jax.tree.map(lambda array: take(array, index), arguments))

    def body(number: Array, packed: Any) -> Any:
        start = number * chunk
        results = run(lax.dynamic_slice_in_dim(order, start, chunk))
        return jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, start, 0),
            packed,
            results,
        )

    empty = jax.tree.map(
        lambda part: jnp.zeros((padded, *part.shape[1:]), part.dtype), run.eval_shape(order[:chunk])
    )
    packed = lax.fori_loop(jnp.int32(0), (slot[-1] + chunk) // chunk, body, empty)
    return jax.tree.map(lambda whole: take(whole, jnp.maximum(slot, 0)), packed)
