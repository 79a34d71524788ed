"""The score of a node given a set of parents, for a batch of such sets."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxmrit._kernel.arrays import dot, map_chunks, positions, take
from jaxmrit._kernel.counting.tables import count_strata
from jaxmrit._kernel.spec import Operands

TERMS, SCALES = 8, 3
_SIZES = np.array([1, 2, 4, TERMS])
"""The terms of each parent that a regression may use. The best size is taken."""
PENALTY = 0.35
"""Per term and log N. BIC's 0.5 loses the weaker parents in benchmarks/networks.py."""
_PRIOR_ROWS = 4.0
"""The equivalent sample size of BDeu."""
_NOISE_FLOOR = 1e-6
"""Of a variance. It keeps the score of a copied column finite."""


def gram(features: Array) -> Array:
    features = features.astype(jnp.float64)
    return dot(features, features.T)


def regressions(products: Array, about: Array, sets: Array, used: Array, *, chunk: int) -> Array:
    """The penalised likelihood of an additive regression on each of ``sets[S, P]``.

    ``products`` is the centred Gram matrix of every candidate's terms, and last of the node on each
    scale. ``about`` is the number of rows, then the mean log Jacobian of each scale.
    """
    n, jacobians = about[0], about[1:]

    def one(parents: Array) -> Array:
        terms = (parents * TERMS + positions(TERMS)[:, None]).ravel()  # first terms first
        block = take(products.ravel(), terms[:, None] * len(products) + terms)
        lower = jnp.linalg.cholesky(block + _NOISE_FLOOR * n * jnp.eye(terms.size))
        along = jax.scipy.linalg.solve_triangular(
            lower, take(products[:, -SCALES:], terms), lower=True
        )
        within = 1.0 * (np.arange(terms.size) < _SIZES[:, None] * parents.size)
        spent = dot(within, 1.0 * (lower.diagonal() ** 2 > 10 * _NOISE_FLOOR * n))[:, None]
        left = jnp.maximum(
            (products.diagonal()[-SCALES:] - dot(within, along**2)) / n, _NOISE_FLOOR
        )
        cost = PENALTY * jnp.log(n) * spent + spent**2 / jnp.maximum(n - spent - 2, 1e-9)
        return (n * (jacobians - jnp.log(left) / 2) - cost).max()

    found: Array = map_chunks(jax.vmap(one), used, (sets,), chunk)
    return found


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

    ``planes[C, L, W]`` are one-hot words, and ``sizes[2, C]`` the levels of each column as a node
    and, with one more for a gap, as a parent.
    """
    levels, words = sizes[0, node], planes.reshape(-1, planes.shape[2])
    own = jnp.where(positions(planes.shape[1])[:, None] < levels, planes[node], 0).T

    def one(parents: Array) -> Array:
        rest, rows = positions(strata), ~jnp.zeros((strata, words.shape[1]), words.dtype)
        for parent in parents:
            rest, level = jnp.divmod(rest, sizes[1, parent])
            rows &= take(words, parent * planes.shape[1] + level)
        rows = jnp.where(rest[:, None] == 0, rows, 0).T
        counts = count_strata(rows, own, rows[:, :1] | ~rows[:, :1], operands.packed)[..., 0]
        mass = _PRIOR_ROWS / sizes[1, parents].prod()
        cells = gammaln(counts + mass / levels) - gammaln(mass / levels)
        return cells.sum() - (gammaln(counts.sum(1) + mass) - gammaln(mass)).sum()

    found: Array = map_chunks(jax.vmap(one), used, (sets,), chunk)
    return found
