"""The ladder of equal-count grids, which catches structure too fine for a few greedy cuts."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.arrays import count, first_true, positions, take, unfused, with_zero
from jaxmrit._kernel.counting.binning import nearest_gap
from jaxmrit._kernel.evidence.dirichlet import log_normaliser
from jaxmrit._kernel.spec import WIDTH

FINEST = WIDTH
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
    x_cuts, y_cuts = quantile_cuts(table[:, -1]), quantile_cuts(table[-1])
    chosen = take(table.ravel(), x_cuts[:, None] * table.shape[1] + y_cuts)
    return Quantiles(jnp.pad(chosen, ((1, 0), (1, 0))), x_cuts, y_cuts)


def quantile_cuts(margin: Array, parts: int = FINEST) -> Array:
    """The positions nearest the quantiles of the cumulative counts ``margin[B]``."""
    n, slot = margin[-1], positions(parts) + 1
    quantile = ((slot.astype(jnp.int64) * n + parts - 1) // parts).astype(jnp.int32)
    first = count(margin[:, None] < quantile, 0)
    below, above = take(with_zero(margin), first), take(margin, first)
    rows = nearest_gap(slot, parts, below, above, n)
    cuts = jnp.where(rows == above, first, first - 1)
    return jnp.where(slot == parts, margin.size - 1, cuts)


def _owners(sizes: list[int]) -> np.ndarray:
    """The rung of each entry, when every rung's entries are laid end to end."""
    return np.repeat(np.arange(len(RUNGS), dtype=np.int32), sizes)


def _per_rung(terms: Array, sizes: list[int]) -> Array:
    group = min(sizes)
    members = _owners(sizes)[::group, None] == np.arange(len(RUNGS))
    groups = terms.reshape(-1, group).sum(1).astype(jnp.float64)
    return jnp.dot(groups, members.astype(float), precision=lax.Precision.HIGHEST)


def log_bayes_factors(quantiles: Quantiles, logfact: Array) -> Array:
    """Eq. 7 on every rung, with the margins of ``dirichlet.log_fair_margin``."""
    table, n = quantiles.table, quantiles.table[-1, -1]
    corners = (table[:: FINEST // height, :: FINEST // width] for height, width in RUNGS)
    cells = jnp.concatenate([jnp.diff(jnp.diff(each, axis=0), axis=1).ravel() for each in corners])
    areas = [height * width for height, width in RUNGS]
    joint = unfused(lambda: _per_rung(take(logfact, cells), areas), cells[: len(RUNGS)], logfact)

    sides = [[rung[axis] for rung in RUNGS] for axis in (0, 1)]
    margins = []
    for side, margin in zip(sides, (table[:, -1], table[-1]), strict=True):
        ends = np.concatenate([np.arange(1, bins + 1) * (FINEST // bins) for bins in side])
        starts = ends - FINEST // np.repeat(side, side)
        margins.append(take(margin, jnp.int32(ends)) - take(margin, jnp.int32(starts)))
    sizes = [_per_rung(m > 0, s).astype(jnp.int32) for m, s in zip(margins, sides, strict=True)]

    total = joint + log_normaliser(logfact, sizes[0] * sizes[1], n)
    for side, bins, size, other in zip(sides, margins, sizes, sizes[::-1], strict=True):
        before = take(jnp.maximum(other - 1, 0), jnp.asarray(_owners(side)))
        flat = _per_rung(take(logfact, bins), side) + log_normaliser(logfact, size, n)
        even = _per_rung(take(logfact, bins + before) - take(logfact, before), side)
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
