"""The ladder of equal-count grids, which catches structure too fine for a few greedy cuts.

A rung is one such grid, and `RUNGS` lists their shapes. Every pair has the same rungs, so with the
pairs along the last axis, each sum and difference is one operation on whole vectors of pairs.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmrit._kernel.arrays import count, dot, first_true, positions, take, unfused, with_zero
from jaxmrit._kernel.counting.binning import nearest_gap
from jaxmrit._kernel.evidence.dirichlet import log_normaliser
from jaxmrit._kernel.spec import WIDTH, DeviceProfile

FINEST = WIDTH
RUNGS = tuple(
    (2**i, 2**j) for i in range(1, 6) for j in range(1, 6) if i + j <= 7 and max(i, j) >= 3
)
MOST_CELLS = max(height * width for height, width in RUNGS)
_MIRRORS = np.array([RUNGS.index(rung[::-1]) for rung in RUNGS], np.int32)


def quantile_cuts(margin: Array) -> Array:
    """The positions nearest the 32 quantiles of the cumulative counts ``margin[B]``."""
    n, slot = margin[-1], positions(FINEST) + 1
    quantile = ((slot.astype(jnp.int64) * n + FINEST - 1) // FINEST).astype(jnp.int32)
    first = count(margin[:, None] < quantile, 0)
    below, above = take(with_zero(margin), first), take(margin, first)
    rows = nearest_gap(slot, FINEST, below, above, n)
    cuts = jnp.where(rows == above, first, first - 1)
    return jnp.where(slot == FINEST, margin.size - 1, cuts)


@cache
def _layout(grids: tuple[tuple[int, int], ...]) -> tuple[np.ndarray, np.ndarray]:
    """For each cell of these grids: its four corners in a 33 x 33 table, and its grid."""
    indices = np.arange((FINEST + 1) ** 2, dtype=np.int32).reshape(FINEST + 1, -1)
    lattices = [indices[:: FINEST // height, :: FINEST // width] for height, width in grids]
    corners = [np.stack([at[1:, 1:], at[:-1, 1:], at[1:, :-1], at[:-1, :-1]]) for at in lattices]
    owners = np.repeat(np.arange(len(grids), dtype=np.int32), np.prod(grids, 1))
    return np.hstack([each.reshape(4, -1) for each in corners]), owners


def _cells(table: Array, grids: tuple[tuple[int, int], ...]) -> Array:
    """``[cells, P]`` from the cumulative counts ``table[33 * 33, P]``."""
    whole, above, left, both = (take(table, jnp.asarray(each)) for each in _layout(grids)[0])
    return whole - above - left + both


def _quantile_table(tables: Array, quantiles: Array, profile: DeviceProfile) -> Array:
    """``[33 * 33, P]``: the cumulative counts at the quantiles, from zero."""
    # The row of zeros also keeps the tables from lying 4,096 bytes apart (cache-set aliasing).
    tables = with_zero(tables, 1)
    size, height, width = tables.shape
    x, y = with_zero(quantiles.transpose(1, 2, 0) + 1, 1)
    before = ((positions(size) * height + x) * width - 1)[:, None]

    def look_up() -> Array:
        return jnp.where(y > 0, take(tables.ravel(), jnp.maximum(before + y, 0)), 0)

    return unfused(look_up, before + y, profile).reshape(-1, size)


def log_bayes_factors(
    tables: Array, quantiles: Array, logfact: Array, profile: DeviceProfile
) -> Array:
    """``[P, rungs]``: Eq. 7 on every rung, with the margins of ``dirichlet.log_fair_margin``.

    ``tables[P, Bx, By]`` are cumulative, and ``quantiles[P, 2, 32]`` are positions in them.
    """
    n, rungs = tables[:, -1, -1], len(RUNGS)
    # A margin is a grid with one interval on the other axis.
    margins = (*((height, 1) for height, _ in RUNGS), *((1, width) for _, width in RUNGS))
    table = _quantile_table(tables, quantiles, profile)
    cells, bins = _cells(table, RUNGS), _cells(table, margins)
    cell_owners, bin_owners = _layout(RUNGS)[1], _layout(margins)[1]

    def per_grid(terms: Array, owners: np.ndarray) -> Array:
        return dot(1.0 * (np.unique(owners)[:, None] == owners), terms.astype(jnp.float64))

    joint = unfused(lambda: take(logfact, cells), cells.astype(float), profile)
    sizes = per_grid(bins > 0, bin_owners).astype(jnp.int32)
    others = jnp.roll(sizes, rungs, 0)
    before = take(jnp.maximum(others - 1, 0), jnp.asarray(bin_owners))
    flat, even = unfused(
        lambda: (take(logfact, bins), take(logfact, bins + before) - take(logfact, before)),
        (bins.astype(float),) * 2,
        profile,
    )
    normaliser = log_normaliser(logfact, sizes * others, n)
    fair = jnp.maximum(
        per_grid(flat, bin_owners) + log_normaliser(logfact, sizes, n),
        per_grid(even, bin_owners) + normaliser,
    )
    return (per_grid(joint, cell_owners) + normaliser[:rungs] - (fair[:rungs] + fair[rungs:])).T


def best_cuts(scores: Array, quantiles: Array, transposed: Array) -> Array:
    """``[2, 32]``: the boundaries of one pair's best rung.

    A draw between a rung and its mirror image follows the table's orientation.
    """
    order = jnp.where(transposed, _MIRRORS, positions(len(RUNGS)))
    rung = take(order, first_true(take(scores, order) >= scores.max() - 1e-6))
    strides = take(jnp.asarray(FINEST // np.array(RUNGS), jnp.int32), rung)
    ends = jnp.minimum((positions(FINEST) + 1) * strides[:, None], FINEST) - 1
    return take(quantiles.ravel(), ends + FINEST * positions(2)[:, None])
