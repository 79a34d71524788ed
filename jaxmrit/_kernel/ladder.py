"""The ladder of equal-count grids, which catches structure too fine for a few greedy cuts."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .arrays import count, first_true, positions, take, with_zero
from .binning import nearest_gap
from .evidence import log_normaliser

FINEST = 32
RUNGS = tuple(
    (2**i, 2**j) for i in range(1, 6) for j in range(1, 6) if i + j <= 7 and max(i, j) >= 3
)
MOST_CELLS = max(height * width for height, width in RUNGS)


class Quantiles(NamedTuple):
    """A table on the boundaries nearest the 32 quantiles. Tied columns repeat some of them."""

    table: Array
    """``[33, 33]``: cumulative counts, from zero."""
    x_cuts: Array
    y_cuts: Array


def quantile_table(table: Array) -> Quantiles:
    x_cuts, y_cuts = _quantile_cuts(table[:, -1]), _quantile_cuts(table[-1])
    chosen = take(table.ravel(), x_cuts[:, None] * table.shape[1] + y_cuts)
    return Quantiles(jnp.pad(chosen, ((1, 0), (1, 0))), x_cuts, y_cuts)


def _quantile_cuts(margin: Array) -> Array:
    n, slot = margin[-1], positions(FINEST) + 1
    quantile = ((slot.astype(jnp.int64) * n + FINEST - 1) // FINEST).astype(jnp.int32)
    first = count(margin[:, None] < quantile, 0)
    below, above = take(with_zero(margin), first), take(margin, first)
    rows = nearest_gap(slot, FINEST, below, above, n)
    cuts = jnp.where(rows == above, first, first - 1)
    return jnp.where(slot == FINEST, margin.size - 1, cuts)


def _layout(parts: list[np.ndarray], group: int) -> tuple[Array, Array]:
    """Lay the indices of all rungs end to end, with the matrix that sums each rung's groups."""
    owner = np.repeat(np.arange(len(parts)), [part.shape[-1] // group for part in parts])
    return (
        jnp.asarray(np.concatenate(parts, axis=-1), jnp.int32),
        jnp.asarray(owner[:, None] == np.arange(len(parts)), jnp.float64),
    )


def _per_rung(terms: Array, owners: Array) -> Array:
    groups = terms.reshape(owners.shape[0], -1).sum(1).astype(jnp.float64)
    return jnp.dot(groups, owners, precision=lax.Precision.HIGHEST)


def _edges(bins: int) -> np.ndarray:
    """``[2, bins]``: where each of ``bins`` equal bins starts and ends among the quantiles."""
    ends = np.arange(bins + 1) * (FINEST // bins)
    return np.stack([ends[:-1], ends[1:]])


def log_bayes_factors(quantiles: Quantiles, logfact: Array) -> Array:
    """Eq. 7 on every rung, with the margins of ``evidence.log_fair_margin``."""
    table, n = quantiles.table, quantiles.table[-1, -1]
    corners, owners = _layout(
        [
            (_edges(height)[:, None, :, None] * (FINEST + 1) + _edges(width)[:, None]).reshape(
                4, -1
            )
            for height, width in RUNGS
        ],
        group=16,
    )
    a, b, c, d = (take(table.ravel(), index) for index in corners)
    joint = _per_rung(take(logfact, a - b - c + d), owners)

    margins, sizes = [], []
    for axis, margin in enumerate((table[:, -1], table[-1])):
        (starts, ends), owners = _layout([_edges(rung[axis]) for rung in RUNGS], group=2)
        bins = take(margin, ends) - take(margin, starts)
        margins.append((bins, owners))
        sizes.append(_per_rung(bins > 0, owners).astype(jnp.int32))

    total = joint + log_normaliser(logfact, sizes[0] * sizes[1], n)
    for axis, (bins, owners) in enumerate(margins):
        size, other = sizes[axis], jnp.maximum(sizes[1 - axis], 1)
        owner = np.repeat(np.arange(len(RUNGS), dtype=np.int32), [rung[axis] for rung in RUNGS])
        before = take(other - 1, jnp.asarray(owner))
        flat = _per_rung(take(logfact, bins), owners) + log_normaliser(logfact, size, n)
        even = _per_rung(take(logfact, bins + before) - take(logfact, before), owners)
        total -= jnp.maximum(flat, even + log_normaliser(logfact, size * other, n))
    return total


def best_rung(scores: Array, transposed: Array) -> Array:
    """The index of the best rung. A draw between a rung and its mirror follows the orientation."""
    mirror = jnp.asarray([RUNGS.index(rung[::-1]) for rung in RUNGS], jnp.int32)
    order = jnp.where(transposed, mirror, positions(len(RUNGS)))
    return take(order, first_true(take(scores, order) >= scores.max() - 1e-6))


def rung_cuts(rung: Array, x_cuts: Array, y_cuts: Array) -> tuple[Array, Array]:
    """The boundaries of one rung, as ``[32]`` positions per axis."""
    strides = take(jnp.asarray(FINEST // np.array(RUNGS), jnp.int32), rung)
    ends = jnp.minimum((positions(FINEST) + 1) * strides[:, None], FINEST) - 1
    return take(x_cuts, ends[0]), take(y_cuts, ends[1])
