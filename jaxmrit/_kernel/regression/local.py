"""Ranking each residual among the rows with much the same fitted mean.

This takes out a shape that changes with the mean, as that of counts does.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._kernel.arrays import positions

# Tuned against benchmarks/conditional.py.
_REACH = 8, 64
"""The fewest and most rows on each side that a residual is ranked among. The most bounds time."""
_GRAIN = 2.0**-26
"""Means that round to the same multiple of this are tied. Rounding error is far below it."""


def local_quantiles(
    residual: Array, mean: Array, scores: Array, real: Array
) -> tuple[Array, Array]:
    """``[N]`` quantiles, and the share of rows next in ``mean`` that have the same ``scores``.

    Rows with the same conditions tie in mean. They are shuffled by what they hold, and twins, which
    tie in score too, share a quantile. So neither rounding nor the order of the rows plays a part.
    """
    index, n = positions(real.size), real.sum()
    cell = jnp.where(real, jnp.round(mean / _GRAIN), jnp.inf)
    cell, scores, rows = lax.sort((cell, scores, index), num_keys=2)
    is_twin = (cell == jnp.roll(cell, 1)) & (scores == jnp.roll(scores, 1))
    first = lax.cummax(jnp.where(is_twin, 0, index))
    lot = jnp.sin(index + 1e3 * scores) * 1e6 % 1
    order = lax.sort((cell, lot, index), num_keys=2)[2]

    ranks = _among_neighbours(residual[rows[first[order]]], n)
    sums = (
        jnp.zeros((real.size, 2)).at[first[order]].add(jnp.stack([ranks, jnp.ones_like(ranks)], 1))
    )
    quantiles = jnp.zeros(real.size).at[rows].set(sums[first, 0] / sums[first, 1])
    return quantiles, ((jnp.diff(scores[order]) == 0) & real[1:]).sum() / n


def _among_neighbours(ordered: Array, n: Array) -> Array:
    """The quantile of each of the first ``n`` values among 2 sqrt(n) on each side, 8 to 64."""
    size, reach = ordered.size, jnp.clip(2 * jnp.sqrt(n), *_REACH).astype(jnp.int32)
    index, repeated = positions(size), jnp.tile(ordered, 3)

    def compare(offset: Array, below: Array) -> Array:
        other = lax.dynamic_slice_in_dim(repeated, size + offset, size)
        inside = (jnp.abs(offset) <= reach) & (index + offset >= 0) & (index + offset < n)
        return below + ((other < ordered) & inside)

    below = lax.fori_loop(-_REACH[1], _REACH[1] + 1, compare, jnp.zeros(size, jnp.int32))
    window = jnp.minimum(index + reach, n - 1) - jnp.maximum(index - reach, 0) + 1
    return jnp.asarray((below + 0.5 + 0.5 * ordered / (1 + jnp.abs(ordered))) / window)
