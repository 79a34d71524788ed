"""Candidate boundaries of one column, from its ranks on the rows that a pair shares."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmrit._base.constants import MISSING
from jaxmrit._kernel.arrays import positions, take


class Binning(NamedTuple):
    """Boundary ``a`` has the rows with ``rank <= thresholds[a]`` below it."""

    thresholds: Array
    log_weights: Array | None


def nearest_gap(target: Array, parts: Array | int, below: Array, above: Array, n: Array) -> Array:
    """Choose between the two gaps around the quantile ``target / parts``.

    A gap is named by the number of rows under it; 0 and ``n`` are the ends, not gaps. A draw goes
    to the gap nearer the median, which treats both directions of the axis alike.
    """
    lead = 2 * target.astype(jnp.int64) * n - (below.astype(jnp.int64) + above) * parts
    upper = (lead > 0) | ((lead == 0) & (2 * target <= parts))
    return jnp.where((below == 0) | (upper & (above < n)), above, below)


def bin_column(ranks: Array, candidates: Array, bins: int, values: Array | None = None) -> Binning:
    """Place at most ``candidates`` boundaries: at every gap, or at those nearest the quantiles.

    ``ranks[N]`` are below N or ``MISSING``. ``values[N]``, the value of each rank, asks for the
    paper's gap weights. Spare positions repeat a boundary or the end of the axis.
    """
    tally = jnp.zeros(ranks.size, jnp.int32).at[ranks].add(1, mode="drop")
    rows = jnp.cumsum(tally, dtype=jnp.int32)
    levels = jnp.cumsum(tally > 0, dtype=jnp.int32)
    n, gaps = rows[-1], levels[-1] - 1

    slot = positions(bins) + 1
    quantile = ((slot.astype(jnp.int64) * n + candidates) // (candidates + 1)).astype(jnp.int32)
    level = _search(rows, quantile)
    above = take(rows, level)
    chosen = nearest_gap(slot, candidates + 1, above - take(tally, level), above, n)
    every = gaps <= candidates
    level = _search(jnp.where(every, levels, rows), jnp.where(every, slot, chosen))
    used = slot <= jnp.minimum(candidates, gaps)
    thresholds = jnp.where(used, level, MISSING - 1)
    if values is None:
        return Binning(thresholds, None)
    gap = jnp.where(used, take(levels, level), gaps + 1)
    return Binning(thresholds, _log_gap_weights(gap, levels, values))


def _search(ascending: Array, targets: Array) -> Array:
    return jnp.minimum(jnp.searchsorted(ascending, targets), ascending.size - 1).astype(jnp.int32)


def _log_gap_weights(gap: Array, levels: Array, values: Array) -> Array:
    """Give each candidate the width of the gaps that are nearer to it than to any other."""
    gaps = levels[-1] - 1
    following = take(gap, _search(gap, gap + 1))
    last = jnp.where(following > gaps, gaps, (gap + following) // 2)
    reach = take(values, _search(levels, jnp.concatenate([jnp.ones(1, jnp.int32), last + 1])))
    return jnp.log(jnp.maximum(jnp.diff(reach), 1e-300))
