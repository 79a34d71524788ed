"""The dense engine, which is the definition: build every candidate's table, then apply Eq. 5."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxmrit._kernel.arrays import positions
from jaxmrit._kernel.counting.tables import Pair, multiply
from jaxmrit._kernel.search.grid import Axis, insert
from jaxmrit._kernel.spec import DeviceProfile

_CANDIDATES_AT_ONCE = 32


def score(
    pair: Pair, x: Axis, y: Axis, own: tuple[Array, Array], logfact: Array, profile: DeviceProfile
) -> Array:
    """``[Bx, By]``: the log of Eq. 5 on the grid extended by each boundary pair.

    ``own`` holds each axis's terms, [Bx] and [By]. Adding them divides by Eq. 6, which gives Eq. 7.
    """
    del logfact, profile
    assert pair.rows is not None
    x_rows, y_rows = pair.rows
    y_binnings = jax.vmap(lambda b: _one_hot(y_rows, insert(y.cuts, b)))(positions(y.open.size))

    def against_every_y(a: Array) -> Array:
        tables = multiply("ni,bnj->bij", _one_hot(x_rows, insert(x.cuts, a)), y_binnings)
        return jax.vmap(lambda table: _log_likelihood(table, x.size * y.size))(tables)

    at_once = _CANDIDATES_AT_ONCE if y.open.size <= _CANDIDATES_AT_ONCE else 1
    scores: Array = lax.map(against_every_y, positions(x.open.size), batch_size=at_once)
    return scores + own[0][:, None] + own[1]


def _one_hot(rows: Array, cuts: Array) -> Array:
    """``[N, W]``: whether each row lies in each interval."""
    starts = jnp.concatenate([jnp.full(1, -1, jnp.int32), cuts[:-1]])
    return (rows[:, None] > starts) & (rows[:, None] <= cuts)


def _log_likelihood(table: Array, cells: Array) -> Array:
    """Eq. 5 on a table of this many ``cells``. Its padding is zeros, and log(0!) = 0."""
    counts, mass = table.astype(jnp.float64), cells.astype(jnp.float64)
    return gammaln(mass) - gammaln(mass + counts.sum()) + gammaln(counts + 1).sum()
