"""Eq. 7 of Margaritis and Thrun (2001): the Bayes factor for dependence on one fixed grid."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from jaxmrit._kernel.arrays import count, take


def log_likelihood(counts: Array, hyper: ArrayLike) -> Array:
    """Eq. 3, the Dirichlet-multinomial likelihood of ``counts[..., K]`` c under ``hyper`` a:
    Gamma(sum a) / Gamma(sum a + sum c) * prod Gamma(a + c) / Gamma(a)."""
    counts, hyper = jnp.broadcast_arrays(counts, hyper)
    mass = hyper.sum(-1)
    cells = (gammaln(hyper + counts) - gammaln(hyper)).sum(-1)
    return gammaln(mass) - gammaln(mass + counts.sum(-1)) + cells


@jax.jit
def table_log_bayes_factor(counts: Array, alpha: Array, beta: Array, gamma: Array) -> Array:
    """Eq. 5 over Eq. 6, L(cells) / (L(rows) L(columns)), for float64 ``counts[..., I, J]``."""
    flat = (*counts.shape[:-2], counts.shape[-2] * counts.shape[-1])
    joint = log_likelihood(
        counts.reshape(flat), jnp.broadcast_to(gamma, counts.shape).reshape(flat)
    )
    return joint - log_likelihood(counts.sum(-1), alpha) - log_likelihood(counts.sum(-2), beta)


def log_factorials(size: int) -> Array:
    """``log(k!)`` for ``k < size``. Counts are integers, so gammaln is needed only once."""
    return gammaln(jnp.arange(1, size + 1, dtype=jnp.float64)).at[:2].set(0.0)


def log_normaliser(logfact: Array, mass: Array, n: Array) -> Array:
    """``log Gamma(mass) / Gamma(mass + n)``, the first factor of Eq. 3, for an integer mass."""
    last = jnp.maximum(mass - 1, 0)
    return take(logfact, last) - take(logfact, last + n)


def log_margin(logfact: Array, margin: Array, alpha: Array | int) -> Array:
    """Eq. 3 for the occupied bins of ``margin[..., K]``, with an integer ``alpha[...]``."""
    before = jnp.maximum(jnp.asarray(alpha, jnp.int32) - 1, 0)[..., None]
    cells = (take(logfact, margin + before) - take(logfact, before)).sum(-1)
    mass = count(margin > 0, -1) * alpha
    return cells + log_normaliser(logfact, mass, margin.sum(-1, dtype=jnp.int32))


def log_fair_margin(logfact: Array, margin: Array, other_cells: Array) -> Array:
    """The larger of a margin's likelihoods under alpha = 1 and under the joint model's own prior.

    With alpha = 1 alone, even margins count as evidence of dependence: the joint model expects
    them and the independent one does not.
    """
    return jnp.maximum(log_margin(logfact, margin, 1), log_margin(logfact, margin, other_cells))
