"""Evidence that the correlations of two columns' rank functions differ between groups of rows.

In each group, x and y have K orthonormal functions f and g, and theta[a, b] is the mean of f_a g_b.
A row also moves the ranks of the others, so its influence on theta[a, b] is

    psi[a, b] = f_a g_b + sum_c theta[c, b] F[a, c] + sum_d theta[a, d] G[b, d],

where F and G are the `shifts` of the two columns. With the pooled theta, psi has mean 0 in every
group if the relation is the same. Its sums and its sums of squares are all products of a function
of x and a function of y, so a tile of pairs takes a few matrix multiplies.
"""

from functools import partial
from itertools import combinations, product
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.evidence import terms
from jaxmrit._kernel.evidence.rows import Stored, over_rows

K = 3
"""The functions of a column that are compared."""
FINER = 5
"""Further ones, which only bound what the sums over c and d leave out."""
ABOVE_DIAGONAL = np.triu_indices(K, 1)
STORED = K + FINER + ABOVE_DIAGONAL[0].size + 1
"""A column's values: all its functions, its `shifts` above the diagonal, and 1 on its rows."""
_LINES = np.outer(np.arange(K) == 0, np.arange(K) == 0)
"""Marks theta[0, 0]."""
FEWEST_ROWS = 10
"""A group with fewer takes no part."""

# benchmarks/differences.py measures what these settle.
_MASSES = np.array([[0.85, 0.03, 0.015], [0.03, 0.03, 0.01], [0.015, 0.01, 0.01]])
"""The prior mass of each theta[a, b]. Most is on the correlation of the normal scores, which keeps
the power for a change of correlation near that of Fisher's z."""
_LEAST_VARIANCE = 0.7
"""As a share of a normal pair's. Rare events that never met in a group show no variance at all."""
_PSEUDO_ROWS = 40
"""A group's own variance is drawn toward the pooled one, as if by this many rows."""
_STRETCH = -0.08, 0.3
"""The shares by which Fisher's transformation may shrink a difference, and enlarge it."""
_CENTRING = 6, 2
"""psi is not centred within a group, so a real difference d adds to its mean square. Of that,
min(6 theta^2, 2) d^2 is taken off again for the lines, which keeps the power for a strong pair."""
_SECOND_ORDER = 4
"""A tight curve's theta falls with the square of the error in where it turns, which psi cannot see.
So its variance gains this many times theta^2 / N."""
_MOST_SHIFT = 0.25
"""In standard errors: how much of what the margins are expected to cause is taken for granted."""
_ALLOWANCE = 1.25
"""A difference is ignored up to this multiple of what the margins are expected to cause."""
_BLUR = 16
"""A fit with d degrees of freedom blurs theta by a share of about chi-square(d) / N, which shows in
a tight relation. So psi's variance gains this many times theta^2 d / N."""
_NOISE = 3
"""A finer correlation r counts as max(r^2 - _NOISE / N, 0), so that chance adds little."""
_ROUNDING = 1e-5
"""A variance this small is lost in single precision."""
_VARIES = 1e-3
"""A function with less variance on a pair's rows is constant there."""
_LEAST_KEPT = 0.1
"""A correlation is not corrected for more attenuation than this."""


class Margins(NamedTuple):
    """Of one column, in each of G groups."""

    overlap: Any
    """``[G, K, K]``: the correlation of each function with each of those of an untied column."""
    finer_shifts: Any
    """``[G, K, FINER]``: the mean squares of the `shifts` toward the finer functions."""
    looseness: Any
    """``[G]``: the factor by which residuals understate the variance."""
    ordered: Any


class Compared(NamedTuple):
    terms: terms.Mixture
    n: Any
    groups: Any
    """How many had rows enough."""


def shifts(values: Array) -> Array:
    """``[C, K, K, RUN]``: how far each row moves function a in the direction of function c.

    Above the diagonal that is through the ranks. The rest follows from their being orthonormal.
    """
    f, above = values[:, :K], values[:, K + FINER : -1]
    zero = jnp.zeros_like(f[:, 0])
    places = dict(zip(combinations(range(K), 2), above.swapaxes(0, 1), strict=True))
    entries = [places.get(pair, zero) for pair in product(range(K), range(K))]
    ranks = jnp.stack(entries, 1).reshape(len(f), K, K, -1)
    lower = (np.tri(K) - np.eye(K) / 2).astype(np.float32)[..., None]
    return ranks - ranks.swapaxes(1, 2) - lower * f[:, :, None] * f[:, None]


class _Functions(NamedTuple):
    """Each is ``[C, some, RUN]``."""

    own: Array
    finer: Array
    present: Array
    shifts: Array
    own_by_shifts: Array
    """f_a F[a, c]"""
    shifts_by_shifts: Array
    """F[a, c] F[a, d]"""

    @classmethod
    def of(cls, values: Array) -> "_Functions":
        f, moved = values[:, :K], shifts(values)
        many = moved, f[:, :, None] * moved, moved[:, :, :, None] * moved[:, :, None]
        flat = (each.reshape(len(f), -1, f.shape[-1]) for each in many)
        return cls(f, values[:, K : K + FINER], values[:, -1:], *flat)


def compare(
    shared: tuple[Stored, Stored, Array], batch: tuple[Array, Array, Array], *, chunk: int
) -> Compared:
    """``shared`` ends with the group of each run of rows."""

    def factors(first: Stored, second: Stored, _: Array) -> list[tuple[Array, Array]]:
        x, y = _Functions.of(first.values), _Functions.of(second.values)
        beside = partial(jnp.concatenate, axis=1)
        return [
            (beside([x.own, x.present]), beside([y.own, y.present])),
            (beside([x.shifts, x.present]), beside([y.shifts, y.present])),
            (x.own_by_shifts, y.own),
            (x.own, y.own_by_shifts),
            (x.shifts_by_shifts, y.present),
            (x.present, y.shifts_by_shifts),
            (x.finer, y.own),
            (x.own, y.finer),
        ]

    groups = shared[2], shared[0].traits.looseness.shape[1]
    found: Compared = over_rows(factors, _conclude, shared[:2], batch, chunk, groups)
    return found


def _conclude(sums: list[Array], x: Margins, y: Margins) -> Compared:
    """Arrays are ``[G, K, K]`` unless they are pooled over the groups."""
    n = sums[0][:, -1:, -1:]
    theta, means, usable = _correlations(*sums[:2])
    used = jnp.where(usable, n, 0)
    means -= _pooled(means, used)
    smallness = jnp.maximum(1 - 2 * used / jnp.maximum(used.sum(0), 1), 0)
    centring = _LINES * (1 - smallness) * jnp.minimum(_CENTRING[0] * theta**2, _CENTRING[1])
    own = _sums_of_squares(sums[1:6], theta) / jnp.maximum(n, 1) - centring * means**2
    variances = _variances(own, theta, sums[6:], used, x, y)

    means = _beyond_margins(means, theta, x.overlap, y.overlap, used)
    # A small group that is nearer to 1 varies less: the first term of Fisher's transformation.
    means *= 1 + smallness * (theta * means / (1 - theta**2 + _ROUNDING)).clip(*_STRETCH)
    # A small group's own variance is noisy, and the pooled one is wrong if the groups' differ.
    squares = jnp.minimum(*(_cochran(means, used / each) for each in variances))

    masses = jnp.where(x.ordered, _MASSES, _MASSES.mean(0, keepdims=True))
    masses = jnp.where(y.ordered, masses, masses.mean(1, keepdims=True))
    freedom = jnp.maximum(usable.sum(0) - 1, 0)
    enough = n[:, 0, 0] >= FEWEST_ROWS
    total = (enough * n[:, 0, 0]).sum().astype(jnp.float64)
    flat = (each.ravel().astype(jnp.float64) for each in (masses, squares, freedom))
    return Compared(terms.chi_squares(*flat, total / 2), total, enough.sum())  # type: ignore[call-arg]


def _correlations(products: Array, moved: Array) -> tuple[Array, Array, Array]:
    """The pooled theta, each group's mean of psi, and whether the group can take part."""
    n = jnp.maximum(products[:, -1:, -1:], 1)
    x_shifts, y_shifts = (each.reshape(-1, K, K) for each in (moved[:, :-1, -1], moved[:, -1, :-1]))
    # A pair with gaps has only some of each column's rows, so its functions are centred again.
    x_sums, y_sums = products[:, :-1, -1:], products[:, -1:, :-1]
    centred = products[:, :-1, :-1] - x_sums * y_sums / n
    x_squares = -2 * x_shifts.diagonal(0, 1, 2)[:, :, None] - x_sums**2 / n
    y_squares = -2 * y_shifts.diagonal(0, 1, 2)[:, None] - y_sums**2 / n
    usable = (n >= FEWEST_ROWS) & (x_squares > _VARIES * n) & (y_squares > _VARIES * n)
    scale = jnp.sqrt((usable * x_squares).sum(0) * (usable * y_squares).sum(0))
    theta = (usable * centred).sum(0) / jnp.maximum(scale, 1)
    by_x, by_y = (x_shifts[..., None] * theta).sum(2), (y_shifts[:, None] * theta[:, None]).sum(3)
    return theta, (centred + by_x + by_y) / n, usable


def _pooled(values: Array, weights: Array) -> Array:
    return (weights * values).sum(0) / jnp.maximum(weights.sum(0), terms.FLAT)


def _variances(
    own: Array, theta: Array, finer: list[Array], used: Array, x: Margins, y: Margins
) -> list[Array]:
    """Of psi in each group, from its mean square there and from that in all groups."""
    pooled = _pooled(own, used)
    own = (used * own + _PSEUDO_ROWS * pooled) / (used + _PSEUDO_ROWS)
    least = _LEAST_VARIANCE * (1 - theta**2) ** 2 + _ROUNDING
    n = used[:, :1, :1]
    left_out = _left_out(finer[0], x.finer_shifts, n) + _left_out(finer[1].mT, y.finer_shifts, n).mT
    looseness = jnp.sqrt(x.looseness * y.looseness)[:, None, None]
    blur = (_BLUR * (looseness - 1) + ~_LINES * _SECOND_ORDER / jnp.maximum(used, 1)) * theta**2
    deviations = (jnp.sqrt(jnp.maximum(each, least) + blur) + left_out for each in (own, pooled))
    return [looseness * each**2 for each in deviations]


def _sums_of_squares(sums: list[Array], theta: Array) -> Array:
    """Of psi, multiplied out."""
    both = sums[0][:, :-1, :-1].reshape(-1, K, K, K, K)  # [G, a, c, b, d]
    by_x = sums[1].reshape(-1, K, K, K)  # [G, a, c, b]
    by_y = sums[2].reshape(-1, K, K, K)  # [G, a, b, d]
    x_own, y_own = (each.reshape(-1, K, K, K) for each in sums[3:])
    products = 4 * both.diagonal(0, 1, 2).diagonal(0, 1, 2)  # F[a, a] is -f_a^2 / 2
    by_x += (both * theta[:, None, None]).sum(4) + (x_own[..., None] * theta).sum(3) / 2
    by_y += (y_own[:, None] * theta[:, None, None]).sum(4) / 2
    return products + 2 * (by_x * theta).sum(2) + 2 * (by_y * theta[:, None]).sum(3)


def _left_out(finer: Array, finer_shifts: Array, n: Array) -> Array:
    """The standard deviation of psi's terms for one column's finer functions, ``[G, FINER, K]``.

    It is added to that of the rest, which is safe however the two are correlated.
    """
    total = jnp.maximum(n.sum(), 1)
    squares = jnp.maximum((finer.sum(0) / total) ** 2 - _NOISE / total, 0)
    return jnp.sqrt((finer_shifts[..., None] * squares).sum(2))


def _beyond_margins(means: Array, theta: Array, x: Array, y: Array, used: Array) -> Array:
    """How far each group's mean of psi lies outside the range that its margins could explain."""
    lowest, highest = _from_margins(theta, x, y, used)
    most = _MOST_SHIFT * (1 - theta**2) * lax.rsqrt(jnp.maximum(used, 1))
    shift = ((lowest + highest) / _ALLOWANCE).clip(-most, most)
    return means - means.clip(lowest + jnp.maximum(shift, 0), highest + jnp.minimum(shift, 0))


def _from_margins(theta: Array, x: Array, y: Array, used: Array) -> tuple[Array, Array]:
    """How far below and above the rest a group's theta could be, for its ties and its size alone.

    If untied columns have the correlations L, a group with the overlaps x and y sees x L y^T. Where
    L cannot be seen, as for the curves of a yes/no, it is taken to be that of a normal pair.
    """
    seen = x[:, :, None, :, None] * y[:, None, :, None, :]  # [G, a, b, k, l]
    mean = _pooled(seen, used[..., None, None])
    kept = mean.reshape(K * K, K * K).diagonal().reshape(K, K)
    latent = (theta / jnp.maximum(kept, _LEAST_KEPT)).clip(-1, 1)
    normal = jnp.diag(jnp.stack([latent[0, 0] ** power for power in range(1, K + 1)]))
    changes = (
        _ALLOWANCE * (seen - mean) * jnp.where(jnp.abs(latent) > jnp.abs(normal), latent, normal)
    )
    return jnp.minimum(changes, 0).sum((3, 4)), jnp.maximum(changes, 0).sum((3, 4))


def _cochran(means: Array, weights: Array) -> Array:
    """Cochran's Q."""
    return (weights * (means - _pooled(means, weights)) ** 2).sum(0)
