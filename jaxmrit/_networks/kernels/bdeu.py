"""The score of a node's table given its parents and one more, for many of those at once."""

import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._kernel.arrays import log, map_chunks, positions, take
from jaxmrit._kernel.counting.tables import count_strata
from jaxmrit._kernel.spec import CompileHints, DeviceProfile

# Tuned against benchmarks/networks.py.
_PRIOR_ROWS = 4.0
"""The equivalent sample size of BDeu."""
_SHIFT = 4
"""`_log_gamma` adds this to its argument, so three terms of Stirling's series are right to 4e-8."""


def _log_gamma(values: Array) -> Array:
    """log Gamma(values) - log(2 pi) / 2. On a CPU it is ten times as quick as ``gammaln``."""
    far, rising = values + _SHIFT, values
    for step in range(1, _SHIFT):
        rising *= values + step
    square = 1 / far**2
    series = (1 / 12 - square * (1 / 360 - square / 1260)) / far
    return (far - 0.5) * log(far) - far + series - log(rising)


@CompileHints(population_counts=True)
def tables(
    planes: Array,
    sizes: Array,
    family: Array,
    values: Array,
    used: Array,
    *,
    profile: DeviceProfile,
    chunk: int,
) -> Array:
    """BDeu (Heckerman, Geiger and Chickering, 1995): `dirichlet.log_likelihood` summed over the
    combinations of the parents' levels, with _PRIOR_ROWS / cells for each cell's hyperparameter.

    ``planes[C, L, W]`` are one-hot words, ``sizes[C]`` the levels of each column, and ``family``
    the node and then its parents. Each of the first ``used`` of ``values`` is a level of a further
    parent, as ``column * L + level``. It gets the score of the rows that have that level.
    """
    width, words = planes.shape[1], planes.reshape(-1, planes.shape[2])
    node, parents = family[0], family[1:]
    own, radices = planes[node].T, take(sizes, parents)
    strides, strata = jnp.cumprod(radices) // radices, radices.prod(dtype=jnp.int32)

    def rows_in(numbers: Array) -> Array:
        """``[W, S]``: the bits of the rows in each of these strata, or 0 past the last stratum."""
        levels = lax.rem(lax.div(numbers[None], strides[:, None]), radices[:, None])
        each = take(words, parents[:, None] * width + levels)
        return jnp.where(numbers < strata, jnp.bitwise_and.reduce(each).T, 0)

    def scores(values: Array) -> Array:
        mass = _PRIOR_ROWS / (strata * take(sizes, values // width)).astype(jnp.float64)
        cell, further = mass / sizes[node], take(words, values).T

        def add(turn: Array, total: Array) -> Array:
            rows = rows_in(turn * chunk + positions(chunk))
            counts = count_strata(rows, own, further, profile.packed)
            cells = jnp.where(counts > 0, _log_gamma(counts + cell) - _log_gamma(cell), 0)
            margins = _log_gamma(counts.sum(1) + mass) - _log_gamma(mass)
            return total + cells.sum((0, 1)) - margins.sum(0)

        turns = (strata + chunk - 1) // chunk
        return lax.fori_loop(jnp.int32(0), turns, add, jnp.zeros_like(mass))

    return map_chunks(scores, used, (values,), 2 * chunk)
