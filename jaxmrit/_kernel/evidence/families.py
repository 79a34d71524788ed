"""The score of a node's table given a set of parents, for a batch of such sets."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxmrit._kernel.arrays import map_chunks, positions, take
from jaxmrit._kernel.counting.tables import count_strata
from jaxmrit._kernel.spec import Operands

_PRIOR_ROWS = 4.0
"""The equivalent sample size of BDeu."""


def tables(
    planes: Array,
    sizes: Array,
    node: Array,
    sets: Array,
    used: Array,
    *,
    strata: int,
    operands: Operands,
    chunk: int,
) -> Array:
    """Eq. 3 summed over the parents' combinations, with BDeu's hyperparameters.

    ``planes[C, L, W]`` are one-hot words, and ``sizes[C]`` the levels of each column.
    """
    levels, words = sizes[node], planes.reshape(-1, planes.shape[2])
    own = jnp.where(positions(planes.shape[1])[:, None] < levels, planes[node], 0).T

    def one(parents: Array) -> Array:
        rest, rows = positions(strata), ~jnp.zeros((strata, words.shape[1]), words.dtype)
        for parent in parents:
            rest, level = jnp.divmod(rest, sizes[parent])
            rows &= take(words, parent * planes.shape[1] + level)
        rows = jnp.where(rest[:, None] == 0, rows, 0).T
        counts = count_strata(rows, own, rows[:, :1] | ~rows[:, :1], operands.packed)[..., 0]
        mass = _PRIOR_ROWS / sizes[parents].prod()
        cells = gammaln(counts + mass / levels) - gammaln(mass / levels)
        return cells.sum() - (gammaln(counts.sum(1) + mass) - gammaln(mass)).sum()

    found: Array = map_chunks(jax.vmap(one), used, (sets,), chunk)
    return found
