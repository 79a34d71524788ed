"""Each row's influence on the correlations of two columns' rank functions, summed by group.

In each group, x and y have K orthonormal functions f and g, and theta[a, b] is the mean of f_a g_b.
A row also moves the ranks of the others, so its influence on theta[a, b] is

    psi[a, b] = f_a g_b + sum_c theta[c, b] F[a, c] + sum_d theta[a, d] G[b, d],

where F and G are the `shifts` of the two columns. With the pooled theta, psi has mean 0 in every
group if the relation is the same. Its sums and its sums of squares are all products of a function
of x and a function of y, so a tile of pairs takes a few matrix multiplies.
"""

import operator
from collections.abc import Iterable
from functools import reduce
from itertools import combinations, combinations_with_replacement, product, starmap
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmrit._kernel.arrays import unfused
from jaxmrit._kernel.evidence.rows import Stored
from jaxmrit._kernel.spec import DeviceProfile

# Tuned against benchmarks/differences.py.
K = 3
"""How many functions of a column are compared: its normal score, a parabola and a wave."""
FINER = 5
"""How many further waves are kept, only to bound what the sums over c and d leave out."""
ABOVE_DIAGONAL = np.triu_indices(K, 1)
STORED = K + FINER + ABOVE_DIAGONAL[0].size + 1
"""A column's values: all its functions, its `shifts` above the diagonal, and 1 on its rows."""
_UNORDERED = list(combinations_with_replacement(range(K), 2))  # the (c, d) with c <= d
FEWEST_ROWS = 10
"""A group with fewer rows takes no part in the comparison."""
_NOISE = 3
"""A finer correlation r counts as max(r^2 - _NOISE / N, 0), so that chance adds little."""
_VARIES = 1e-3
"""A function with less variance than this on a pair's rows counts as constant there."""


def shifts(values: Array) -> Array:
    """``[C, K * K + 1, RUN]``: F[a, c], how far each row moves function a in the direction of
    function c, and then 1 on the column's rows.

    For a < c it acts through the ranks. Orthonormality gives the rest: F[a, c] + F[c, a] = -f_a f_c
    """
    by_rank = {pair: values[:, K + FINER + k] for k, pair in enumerate(combinations(range(K), 2))}

    def shift(a: int, c: int) -> Array:
        if a < c:
            return by_rank[a, c]
        both = values[:, a] * values[:, c]
        return -both / 2 if a == c else -by_rank[c, a] - both

    return jnp.stack([*starmap(shift, product(range(K), range(K))), values[:, -1]], 1)


class _Functions(NamedTuple):
    """One column's factors in psi and psi^2, each ``[C, some, RUN]``. ``own`` holds the f_a."""

    own: Array
    finer: Array
    present: Array
    shifts: Array
    own_by_shifts: Array
    """f_a F[a, c]"""
    shifts_by_shifts: list[Array]
    """F[a, c] F[a, d], for each c <= d"""

    @classmethod
    def of(cls, values: Array, profile: DeviceProfile) -> "_Functions":
        f, flat = values[:, :K], unfused(lambda: shifts(values), values[:, : K * K + 1], profile)
        moved = flat[:, :-1].reshape(len(f), K, K, -1)
        own_by_shifts = (f[:, :, None] * moved).reshape(len(f), K * K, -1)
        twice = [moved[:, :, c] * moved[:, :, d] for c, d in _UNORDERED]
        return cls(f, values[:, K : K + FINER], values[:, -1:], flat, own_by_shifts, twice)


def factors(
    first: Stored, second: Stored, _: Array, profile: DeviceProfile
) -> list[tuple[Array, Array]]:
    """The functions of x and y whose products `over_rows` sums. The first two sums go to
    `correlations`, the last two to `left_out`, and ``sums[1:-2]`` to `sums_of_squares`."""
    x, y = _Functions.of(first.values, profile), _Functions.of(second.values, profile)
    return [
        (jnp.concatenate([x.own, x.present], 1), jnp.concatenate([y.own, y.present], 1)),
        (x.shifts, y.shifts),
        (x.own_by_shifts, y.own),
        (x.own, y.own_by_shifts),
        *((each, y.present) for each in x.shifts_by_shifts),
        *((x.present, each) for each in y.shifts_by_shifts),
        (x.finer, y.own),
        (x.own, y.finer),
    ]


def _by_function(sums: Array, axes: int) -> Array:
    """Reshape ``sums`` to ``[G, K, ..., P]``, with ``axes`` axes of length K."""
    return sums.reshape(len(sums), *(K,) * axes, sums.shape[-1])


def _added(terms: Iterable[Array]) -> Array:
    """A short sum, written out. XLA fuses that, and would make a pass of its own of a reduction."""
    return reduce(operator.add, terms)


def correlations(products: Array, moved: Array) -> tuple[Array, Array, Array]:
    """The pooled theta, each group's mean psi, and whether the group can take part.

    psi is Hampel's (1974) influence function. From here on, every array ends with an axis of pairs.
    """
    n = jnp.maximum(products[:, -1:, -1:], 1)
    x_shifts, y_shifts = moved[:, :-1, -1], moved[:, -1, :-1]
    # A pair with gaps has only some of each column's rows, so its functions are centred again.
    x_sums, y_sums = products[:, :-1, -1:], products[:, -1:, :-1]
    centred = products[:, :-1, :-1] - x_sums * y_sums / n
    x_squares = -2 * x_shifts[:, :: K + 1, None] - x_sums**2 / n
    y_squares = -2 * y_shifts[:, None, :: K + 1] - y_sums**2 / n
    usable = (n >= FEWEST_ROWS) & (x_squares > _VARIES * n) & (y_squares > _VARIES * n)
    scale = jnp.sqrt((usable * x_squares).sum(0) * (usable * y_squares).sum(0))
    theta = (usable * centred).sum(0) / jnp.maximum(scale, 1)
    x_shifts, y_shifts = _by_function(x_shifts, 2), _by_function(y_shifts, 2)
    by_x = _added(x_shifts[:, :, c, None] * theta[c] for c in range(K))
    by_y = _added(y_shifts[:, None, :, d] * theta[:, d, None] for d in range(K))
    return theta, (centred + by_x + by_y) / n, usable


def sums_of_squares(sums: list[Array], theta: Array) -> Array:
    """``[G, K, K, P]``: sum(psi^2) in each group, expanded into the sums of `factors`."""
    both = _by_function(sums[0][:, :-1, :-1], 4)  # [G, a, c, b, d]
    by_x, by_y = _by_function(sums[1], 3), _by_function(sums[2], 3)  # [G, a, c, b], [G, a, b, d]
    x_own, y_own = sums[3 : 3 + len(_UNORDERED)], sums[3 + len(_UNORDERED) :]
    squares = 4 * sums[0][:, : -1 : K + 1, : -1 : K + 1]  # F[a, a] is -f_a^2 / 2
    for c in range(K):
        mixed = by_x[:, :, c] + _added(both[:, :, c, :, d] * theta[:, d, None] for d in range(K))
        squares += 2 * (mixed * theta[c] + by_y[:, :, :, c] * theta[:, c, None])
    for (c, d), of_x, of_y in zip(_UNORDERED, x_own, y_own, strict=True):
        times = 1 if c == d else 2
        squares += times * of_x * theta[c] * theta[d]
        squares += times * of_y * (theta[:, c] * theta[:, d])[:, None]
    return squares


def left_out(finer: Array, finer_shifts: Array, n: Array) -> Array:
    """The standard deviation of psi's terms for one column's finer functions, ``[G, K, K, P]``.

    ``finer[G, FINER, K, P]`` holds their sums of products with the other column's functions. The
    result is added to the deviation of the rest, which is safe however the two are correlated.
    """
    total = jnp.maximum(n, 1)
    squares = jnp.maximum((finer.sum(0) / total) ** 2 - _NOISE / total, 0)
    return jnp.sqrt(_added(finer_shifts[:, :, c, None] * squares[c] for c in range(FINER)))
