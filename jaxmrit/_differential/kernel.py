"""Evidence that the correlations of two columns' rank functions differ between groups of rows.

`influence` defines the K x K pooled correlations theta, and each row's influence psi on them. Each
theta[a, b] gets Cochran's Q of the G groups' mean psi, and the Qs are mixed as chi-squares.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._differential import influence
from jaxmrit._differential.clusters import Clustered
from jaxmrit._differential.influence import FEWEST_ROWS, K
from jaxmrit._kernel.arrays import positions
from jaxmrit._kernel.evidence import terms
from jaxmrit._kernel.evidence.rows import Stored, by_tile_rows, over_rows
from jaxmrit._kernel.spec import DeviceProfile

_LINEAR = np.outer(np.arange(K) == 0, np.arange(K) == 0)[..., None]
"""Marks theta[0, 0], the linear term: the correlation of the normal scores."""

_ROUNDING = 1e-5
"""A variance this small is lost in single precision."""


class Tuning(NamedTuple):
    """``python -m benchmarks.differences --only constants`` shows what needs each of these."""

    masses: Any = np.array([[0.85, 0.03, 0.015], [0.03, 0.03, 0.01], [0.015, 0.01, 0.01]], "f4")
    """The prior mass of each theta[a, b]. Most is on the correlation of the normal scores, which
    keeps the power for a change of correlation near that of Fisher's z."""
    least_variance: Any = 0.7
    """The floor on psi's variance, as a share of a normal pair's (1 - theta^2)^2. Rare events that
    never met in a group show no variance."""
    pseudo_rows: Any = 40
    """A group's own variance is drawn toward the pooled one, as if by this many rows."""
    stretch: Any = -0.08, 0.3
    """The shares by which Fisher's transformation may shrink a difference, and enlarge it."""
    centring: Any = 6, 2
    """psi is not centred within a group, so a real difference d adds to its mean square. Of that,
    min(6 theta^2, 2) d^2 is taken off the linear term again, to keep power for a strong pair. A
    group with a share s < 1/2 of the rows has only 2 s of that taken off."""
    second_order: Any = 4
    """A tight curve's theta falls with the square of the error in where it turns, which psi cannot
    see. So psi's variance gains this many times theta^2 / N."""
    rank_noise: Any = 0.4
    """The ranks of a tight line move in whole steps, so psi's variance gains this many times
    (1 - theta^2) theta^2 / N."""
    allowance: Any = 1.25
    """A difference is ignored up to this multiple of what the margins are expected to cause."""
    most_shift: Any = 0.3
    """Up to this many standard errors of the margins' effect on the linear term count as sure."""
    curve_slack: Any = 0.4
    """Three functions predict the margins' effect on a curve only roughly, so there the range is
    widened at each end by this share of its width."""
    blur: Any = 16
    """A fit with d degrees of freedom blurs theta by a share of about chi-square(d) / N, which
    shows in a tight relation. So psi's variance gains this many times theta^2 d / N."""


class Margins(NamedTuple):
    """What the comparison needs of one column's own distribution, in each of G groups."""

    overlap: Any
    """``[G, K, K]``: the correlation of each function with each of those of an untied column."""
    finer_shifts: Any
    """``[G, K, FINER]``: the mean squares of the `influence.shifts` toward the finer functions."""
    inflation: Any
    """``[G]``: the factor by which residuals understate the variance."""
    rows: Any  # [G]
    ordered: Any


class Compared(NamedTuple):
    terms: terms.Mixture
    n: Any
    groups: Any
    """The number of groups in which the pair has at least `FEWEST_ROWS` rows."""
    from_gaps: Any
    """About the variance that gaps add to a theta, over its own. A column is ranked on all its
    rows, so those that the other lacks add noise of the order of theta^2 each."""


def compare(
    shared: tuple[Stored, Stored, Array, Tuning],
    batch: tuple[Array, ...],
    *,
    profile: DeviceProfile,
    chunk: int,
) -> Compared:
    """Compare the groups for each pair of a batch. ``shared[2]`` has the group of each run of rows.

    A tile is taken ``chunk`` tile rows at a time, and only as far as any is live. For repeated
    measures, the batch ends with the fields of each pair's `Clustered`.
    """
    x, y, group_of_run, tuning = shared
    groups = group_of_run, x.stats.inflation.shape[1]
    factors = partial(influence.factors, profile=profile)

    def some(*batch: Array) -> Compared:
        found = over_rows(factors, lambda *all: all, (x, y), batch, chunk, groups)
        # The pairs go last, since the other axes are too short for a CPU's vectors.
        sums, x_margins, y_margins, *more = jax.tree.map(lambda a: jnp.moveaxis(a, 0, -1), found)
        return _conclude(sums, x_margins, y_margins, tuning, Clustered(*more) if more else None)

    return by_tile_rows(some, batch, chunk)


def _conclude(
    sums: list[Array], x: Margins, y: Margins, tuning: Tuning, clustered: Clustered | None
) -> Compared:
    """From the sums of `influence.factors` to evidence. Most arrays are ``[G, K, K, P pairs]``."""
    n = sums[0][:, -1:, -1:]
    theta, means, usable = influence.correlations(*sums[:2])
    used = jnp.where(usable, n, 0)
    means -= _pooled(means, used)
    smallness = jnp.maximum(1 - 2 * used / jnp.maximum(used.sum(0), 1), 0)
    slope, most = tuning.centring
    centring = _LINEAR * (1 - smallness) * jnp.minimum(slope * theta**2, most)
    own = influence.sums_of_squares(sums[1:-2], theta) / jnp.maximum(n, 1) - centring * means**2
    variances = _variances(own, theta, sums[-2:], used, x, y, tuning)

    means = _beyond_margins(means, theta, x.overlap, y.overlap, used, tuning)
    # A correlation nearer to 1 varies less: for a small group, apply Fisher's z to first order.
    means *= 1 + smallness * (theta * means / (1 - theta**2 + _ROUNDING)).clip(*tuning.stretch)
    # A small group's own variance is noisy, and the pooled one is wrong if the groups' differ.
    squares = jnp.minimum(*(_cochran(means, used / each) for each in variances))
    if clustered is not None:
        inflation = jnp.sqrt(x.inflation * y.inflation)[:, None, None]
        weights = used / jnp.maximum(inflation * clustered.variance, terms.FLAT)
        squares = jnp.minimum(squares, _welch(means, weights, clustered.freedom))

    masses = jnp.where(x.ordered, tuning.masses[..., None], tuning.masses.mean(0)[:, None])
    masses = jnp.where(y.ordered, masses, masses.mean(1, keepdims=True))
    freedom = jnp.maximum(usable.sum(0) - 1, 0)
    enough = n[:, 0, 0] >= FEWEST_ROWS
    total = (enough * n[:, 0, 0]).sum(0).astype(jnp.float64)
    flat = (each.reshape(K * K, -1).T.astype(jnp.float64) for each in (masses, squares, freedom))
    found = terms.chi_squares(*flat, total / 2)  # type: ignore[call-arg]
    return Compared(found, total, enough.sum(0), _from_gaps(theta, n[:, 0, 0], x, y))


def _from_gaps(theta: Array, shared: Array, x: Margins, y: Margins) -> Array:
    unshared = jnp.maximum(x.rows, y.rows) / jnp.maximum(shared, 1) - 1
    tightness = theta**2 / ((1 - theta**2) ** 2 + _ROUNDING)
    return ((shared >= FEWEST_ROWS) * unshared).max(0) * tightness.max((0, 1))


def _pooled(values: Array, weights: Array) -> Array:
    return (weights * values).sum(0) / jnp.maximum(weights.sum(0), terms.FLAT)


def _variances(
    own: Array,
    theta: Array,
    finer: list[Array],
    used: Array,
    x: Margins,
    y: Margins,
    tuning: Tuning,
) -> list[Array]:
    """Two estimates of psi's variance in each group: from its own mean square, and the pooled."""
    pooled = _pooled(own, used)
    own = (used * own + tuning.pseudo_rows * pooled) / (used + tuning.pseudo_rows)
    least = tuning.least_variance * ((1 - theta**2) ** 2 + _ROUNDING)
    n = used[:, 0, 0].sum(0)
    left_out = influence.left_out(finer[0], x.finer_shifts, n)
    left_out += influence.left_out(finer[1].swapaxes(1, 2), y.finer_shifts, n).swapaxes(1, 2)
    inflation = jnp.sqrt(x.inflation * y.inflation)[:, None, None]
    unseen = jnp.where(_LINEAR, tuning.rank_noise * (1 - theta**2), tuning.second_order)
    blur = (tuning.blur * (inflation - 1) + unseen / jnp.maximum(used, 1)) * theta**2
    deviations = (jnp.sqrt(jnp.maximum(each, least) + blur) + left_out for each in (own, pooled))
    return [inflation * each**2 for each in deviations]


def _beyond_margins(
    means: Array, theta: Array, x: Array, y: Array, used: Array, tuning: Tuning
) -> Array:
    """How far each group's mean of psi lies outside the range that its margins could explain."""
    lowest, highest = _from_margins(theta, x, y, used, tuning)
    most = tuning.most_shift * (1 - theta**2) * lax.rsqrt(jnp.maximum(used, 1))
    shift = ((lowest + highest) / tuning.allowance).clip(-most, most)
    slack = tuning.curve_slack * (highest - lowest)
    lowest += jnp.where(_LINEAR, jnp.maximum(shift, 0), -slack)
    highest += jnp.where(_LINEAR, jnp.minimum(shift, 0), slack)
    return means - means.clip(lowest, highest)


def _from_margins(
    theta: Array, x: Array, y: Array, used: Array, tuning: Tuning
) -> tuple[Array, Array]:
    """How far below and above the rest a group's theta could be, for its ties and its size alone.

    If untied columns have the correlations L, a group with the overlaps x and y sees x L y^T. Where
    L cannot be seen, as for the curves of a yes/no, it is taken to be that of a normal pair.
    """
    shares = used / jnp.maximum(used.sum(0), 1)
    kept = (shares * _diagonal(x)[:, :, None] * _diagonal(y)[:, None]).sum(0)
    latent = (theta / jnp.maximum(kept, terms.FLAT)).clip(-1, 1)
    powers = jnp.stack([latent[0, 0] ** power for power in range(1, K + 1)])
    normal = np.eye(K, dtype=np.float32)[..., None] * powers
    latent = jnp.where(jnp.abs(latent) > jnp.abs(normal), latent, normal)

    def widen(ends: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], None]:
        row, column = jnp.divmod(index, K)
        seen = x[:, :, row, None] * y[:, None, :, column]
        change = tuning.allowance * (seen - (shares * seen).sum(0)) * latent[row, column]
        return (ends[0] + jnp.minimum(change, 0), ends[1] + jnp.maximum(change, 0)), None

    return lax.scan(widen, (jnp.zeros_like(used),) * 2, positions(K * K))[0]


def _diagonal(matrices: Array) -> Array:
    """``[G, K, P]``: the diagonals of ``matrices[G, K, K, P]``."""
    return matrices.reshape(len(matrices), K * K, -1)[:, :: K + 1]


def _cochran(means: Array, weights: Array) -> Array:
    """Cochran's (1954) Q = sum(w (m - pooled)^2), for the groups' means m and weights w."""
    return (weights * (means - _pooled(means, weights)) ** 2).sum(0)


def _welch(means: Array, weights: Array, freedom: Array) -> Array:
    """`_cochran`, as a chi-square, where each group's weight has only so much ``freedom``.

    Q / (G - 1) is about an F on Welch's (1951) d degrees of freedom, and (d + (G - 3) / 2)
    log(1 + Q / d) has the tail of that.
    """
    others = jnp.maximum((weights > 0).sum(0) - 1, 1).astype(means.dtype)
    shares = (weights > 0) * (1 - weights / jnp.maximum(weights.sum(0), terms.FLAT))
    noise = (shares**2 / jnp.maximum(freedom, 1)).sum(0)
    d = others * (others + 2) / jnp.maximum(3 * noise, 1e-6)
    return (d + others / 2 - 1) * jnp.log1p(_cochran(means, weights) / d)
