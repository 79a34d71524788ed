"""The boundaries of one column, from the number of rows at each of its ranks.

These run on NumPy arrays when the host codes a table, and on JAX arrays under a caller's jit.
"""

from typing import Any, NamedTuple

from jaxmrit._base.constants import MISSING
from jaxmrit._kernel.spec import TAIL_WIDTH

# Tuned against benchmarks/power.py.
TAILS = (TAIL_WIDTH - 2) // 2  # tail boundaries at each end of an axis
_FEWEST_IN_TAIL = 3
"""Rows in the smallest tail. Two rows extreme in both columns are too common a coincidence."""
_WIDEST_TAIL = 1 / 16
"""The share of the rows in the largest tail. Past it, the ordinary boundaries are fine enough."""
_CROWDING, _SLACK = 3, 4
"""A bin is crowded above 3 * its expected rows + 4. Random gaps crowd about 1 bin in 10,000."""


class Binning(NamedTuple):
    """Boundary ``a`` has the rows with ``rank <= thresholds[a]`` below it."""

    thresholds: Any
    log_weights: Any


def nearest_gap(target: Any, parts: Any, below: Any, above: Any, n: Any) -> Any:
    """Choose between the two gaps around the quantile ``target / parts``.

    A gap is named by the number of rows under it; 0 and ``n`` are the ends, not gaps. A draw goes
    to the gap nearer the median, which treats both directions of the axis alike.
    """
    lead = 2 * target.astype("int64") * n - (below.astype("int64") + above) * parts
    upper = (lead > 0) | ((lead == 0) & (2 * target <= parts))
    return above.__array_namespace__().where((below == 0) | (upper & (above < n)), above, below)


def _search(ascending: Any, targets: Any) -> Any:
    xp = ascending.__array_namespace__()
    return xp.minimum(xp.searchsorted(ascending, targets), ascending.size - 1).astype("int32")


def _near_quantiles(tally: Any, rows: Any, target: Any, parts: Any) -> Any:
    """The rank under the gap nearest each quantile ``target / parts``."""
    level = _search(rows, (target.astype("int64") * rows[-1] + parts - 1) // parts)
    above = rows[level]
    return _search(rows, nearest_gap(target, parts, above - tally[level], above, rows[-1]))


def bin_column(tally: Any, candidates: Any, bins: int, values: Any = None) -> Binning:
    """Place at most ``candidates`` boundaries: at every gap, or at those nearest the quantiles.

    ``values``, the value of each rank, asks for the paper's gap weights. Spare positions repeat a
    boundary or the end of the axis.
    """
    xp = tally.__array_namespace__()
    rows, levels = tally.cumsum(dtype="int32"), (tally > 0).cumsum(dtype="int32")
    gaps, slot = levels[-1] - 1, xp.arange(1, bins + 1, dtype="int32")
    near = _near_quantiles(tally, rows, slot, candidates + 1)
    level = xp.where(gaps <= candidates, _search(levels, slot), near)
    used = slot <= xp.minimum(candidates, gaps)
    thresholds = xp.where(used, level, MISSING - 1)
    if values is None:
        return Binning(thresholds, None)
    # Each candidate gets the width of the gaps that are nearer to it than to any other.
    gap = xp.where(used, levels[level], gaps + 1)
    following = gap[_search(gap, gap + 1)]
    last = xp.where(following > gaps, gaps, (gap + following) // 2)
    reach = values[_search(levels, xp.concatenate([slot[:1], last + 1]))]
    return Binning(thresholds, xp.log(xp.maximum(xp.diff(reach), 1e-300)))


def tail_thresholds(tally: Any) -> Any:
    """Boundaries that cut off ever more rows at the low end, then at the high end, then the end."""
    xp = tally.__array_namespace__()
    rows = tally.cumsum(dtype="int32")
    n = xp.maximum(rows[-1], 1)
    growth = xp.maximum(n * (_WIDEST_TAIL / _FEWEST_IN_TAIL), 1.0)
    sizes = xp.round(_FEWEST_IN_TAIL * growth ** xp.linspace(0, 1, TAILS)).astype("int32")
    sizes = xp.minimum(sizes, n // 2)
    levels = _near_quantiles(tally, rows, xp.concatenate([sizes, n - sizes]), n)
    return xp.concatenate([levels, xp.full(2, MISSING - 1, "int32")])


def bin_shares(tally: Any, thresholds: Any) -> Any:
    """The share of a column in each of its bins, or 1 if no bin holds more than one value."""
    xp = tally.__array_namespace__()
    rows = tally.cumsum(dtype="int32")
    sizes = xp.diff(rows[xp.minimum(thresholds, rows.size - 1)], prepend=0)
    return xp.where((sizes > 0).sum() < (tally > 0).sum(), sizes / xp.maximum(rows[-1], 1), 1.0)


def too_coarse(margin: Any, shares: Any) -> Any:
    """Whether the rows that a pair shares crowd into a few bins of the whole column.

    That happens when a value is recorded only over part of the other column's range. ``margin`` is
    the pair's cumulative counts, and ``shares`` is `bin_shares` of the whole column.
    """
    sizes = margin.__array_namespace__().diff(margin, prepend=0)
    return (sizes > _CROWDING * shares * margin[-1] + _SLACK).any()
