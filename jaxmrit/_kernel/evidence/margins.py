"""All that the evidence needs to know of one axis of a table. It follows from the margin alone.

A column with no gaps has the same margin in every pair, so its statistics are worked out once. A
pair with gaps has margins of its own, and gets its statistics from the same function.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxmrit._kernel.arrays import count, increments, positions, take, where
from jaxmrit._kernel.evidence import corners, effect, ladder, smooth, surface
from jaxmrit._kernel.evidence.scores import axis_scores
from jaxmrit._kernel.spec import TAIL_WIDTH, CompileHints, DeviceProfile


class MarginStats(NamedTuple):
    n: Array
    margin: Array
    """``[B]``: the cumulative counts."""
    occupied: Array
    """How many bins have rows."""
    varying: Array
    """How many rows lie outside the fullest bin."""
    entropy: Array
    log_factorials: Array
    """The sum over the bins of log(rows!)."""
    quantiles: Array
    """``[32]``: the positions nearest the quantiles."""
    split_rows: Array
    """``[B]``: the rows on one side of each split in two: under a boundary, or in a level."""
    split_weights: Array
    """``[B]``: n / (rows (n - rows)), or 0 for a split that leaves a side empty."""
    basis: smooth.Basis
    tails: Any
    """`corners.Tails`, or None for a method that has no use for them."""
    features: Any
    """`surface.features`, which the null distribution depends on, or None if ``tails`` is."""


def describe(
    margin: Array, tails: Array | None, logfact: Array, unordered: Any, profile: DeviceProfile
) -> MarginStats:
    """One axis's statistics, from its cumulative counts at the boundaries and tail boundaries."""
    n, sizes, scores = margin[-1], increments(margin), axis_scores(margin, profile.real)
    rows, whole = where(unordered, sizes, margin).astype(jnp.float32), n.astype(jnp.float32)
    ends = None if tails is None else corners.tails(tails, logfact)
    return MarginStats(
        n=n,
        margin=margin,
        occupied=count(sizes > 0),
        varying=n - sizes.max(),
        entropy=effect.entropy(sizes, n),
        log_factorials=take(logfact, sizes).sum(),
        quantiles=ladder.quantile_cuts(margin),
        split_rows=rows,
        split_weights=jnp.where((rows > 0) & (rows < whole), whole / (rows * (whole - rows)), 0),
        basis=smooth.basis(scores, margin / jnp.maximum(n, 1).astype(jnp.float64), profile),
        tails=ends,
        features=ends and surface.features(margin, ends.sizes, scores, unordered),
    )


_traced_describe = jax.jit(describe, static_argnums=(3, 4))


@CompileHints(per_pair=True)
def describe_columns(
    logfact: Array, margins: tuple[Array, Array], *, unordered: bool, profile: DeviceProfile
) -> Array:
    """`describe` for margins of shapes [C, B] and [C, 16], as one row of float64 for each column.

    The host handles one array far sooner than the twenty that `MarginStats` holds.
    """

    def one(margin: Array, tails: Array) -> Array:
        return ravel_pytree(_traced_describe(margin, tails, logfact, unordered, profile))[0]

    return jax.vmap(one)(*margins)


def from_rows(rows: Array, bins: int, logfact: Array, profile: DeviceProfile) -> MarginStats:
    """The statistics that `describe_columns` gave for columns of this many bins."""
    margins = (jax.ShapeDtypeStruct((size,), jnp.int32) for size in (bins, TAIL_WIDTH))
    shapes = _traced_describe.eval_shape(*margins, logfact, False, profile)
    _, unravel = ravel_pytree(jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), shapes))
    return jax.vmap(unravel)(rows)


def log_probability_bound(x: MarginStats, y: MarginStats, logfact: Array) -> Array:
    """The most that log P can be for a table with these margins.

    log P = `log_margins` - sum(log(cell!)), and that sum is smallest when the cells are even.
    """
    cells = jnp.maximum(x.occupied * y.occupied, 1)
    rows, fuller = jnp.divmod(y.n, cells)
    even = (cells - fuller) * take(logfact, rows) + fuller * take(logfact, rows + 1)
    return log_margins(x, y, logfact) - even


def log_margins(x: MarginStats, y: MarginStats, logfact: Array) -> Array:
    return x.log_factorials + y.log_factorials - take(logfact, y.n)


def coarse_cuts(stats: MarginStats, parts: int, unordered: Any) -> Array:
    """The positions that cut an axis most evenly into ``parts``, a divisor of 32. A category keeps
    all its levels. If the kind is told at run time, the end of the axis is repeated to match."""
    stride, levels = ladder.FINEST // parts, positions(stats.margin.size)
    cuts = stats.quantiles[stride - 1 :: stride]
    if isinstance(unordered, bool):
        return levels if unordered else cuts
    return jnp.where(unordered, levels, take(cuts, jnp.minimum(levels, parts - 1)))
