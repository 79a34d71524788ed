"""The factored engine: the dense engine's numbers from one cumulative table.

A candidate (a, b) splits one interval on each axis, and the cell where those two cross in four. Let
Q[a, b] be the sum of the log-factorials of the four quarters. A position at the end of its interval
splits nothing, so Q also holds every cell that a candidate only halves, or leaves whole:

    sum over cells of log(count!) = sum of Q[a', b'] over a' in A and b' in B,

where A is a with the ends of all the other intervals of x, and B is the same for b.
"""

import jax.numpy as jnp
from jax import Array

from jaxmrit._kernel.arrays import column_sums, increments, take, take_columns, unfused, with_zero
from jaxmrit._kernel.counting.tables import Pair
from jaxmrit._kernel.evidence.dirichlet import log_normaliser
from jaxmrit._kernel.search.grid import Axis
from jaxmrit._kernel.spec import DeviceProfile

_FEW_INTERVALS = 9
"""Up to this many, a select for each interval is quicker than a look-up for each candidate."""


def score(
    pair: Pair, x: Axis, y: Axis, own: tuple[Array, Array], logfact: Array, profile: DeviceProfile
) -> Array:
    """``[Bx, By]``: the log of Eq. 5 on the grid extended by each boundary pair.

    ``own`` holds each axis's terms, [Bx] and [By]. Adding them divides by Eq. 6, which gives Eq. 7.
    """
    quarters = _quarters(pair.table, x, y, logfact, profile)
    every_x = _interval_sums(take(quarters, x.cuts), x)
    over_a = unfused(
        lambda: quarters - take(quarters, take(x.cuts, x.interval)) + every_x, quarters, profile
    )
    at_ends = take_columns(over_a, y.cuts)
    prior = log_normaliser(logfact, x.size * y.size, x.sizes.sum(dtype=jnp.int32))
    every_y = _interval_sums(at_ends, y) + own[0] + prior
    return unfused(
        lambda: over_a - _along_y(at_ends, y.interval) + every_y[:, None] + own[1],
        quarters,
        profile,
    )


def _quarters(table: Array, x: Axis, y: Axis, logfact: Array, profile: DeviceProfile) -> Array:
    """``[Bx, By]``: Q, the sum of log(count!) over the four quarters around each candidate."""
    ends = take_columns(table, y.cuts)
    starts = with_zero(ends)[:-1]
    # The rows under a, within the interval of b: those under b, and those over it.
    halves = unfused(
        lambda: (table - _along_y(starts, y.interval), _along_y(ends, y.interval) - table),
        (table, table),
        profile,
    )
    start, end = take(with_zero(x.cuts), x.interval), take(x.cuts, x.interval)

    def split(half: Array) -> Array:
        earlier = jnp.where(x.interval[:, None] > 0, take(half, start), 0)
        low, high = half - earlier, take(half, end) - half
        return take(logfact, low.astype(jnp.int32)) + take(logfact, high.astype(jnp.int32))

    return unfused(lambda: split(halves[0]) + split(halves[1]), table.astype(float), profile)


def _interval_sums(terms: Array, axis: Axis) -> Array:
    """``[B]``: ``terms[W, B]`` summed over the intervals of an axis. Its padding is no interval."""
    return column_sums(jnp.where(increments(axis.cuts + 1)[:, None] > 0, terms, 0))


def _along_y(values: Array, interval: Array) -> Array:
    """``[Bx, By]``: ``values[interval[b], a]``."""
    if len(values) > _FEW_INTERVALS:
        return take(values, interval).T
    found = jnp.broadcast_to(values[0][:, None], (values.shape[1], interval.size))
    for each in range(1, len(values)):
        found = jnp.where(interval == each, values[each][:, None], found)
    return found
