"""Evidence that the dependence between two residuals differs between slices of the rows.

Pooled residuals hide a dependence whose sign flips with a conditioning variable. Within each
slice, the scores of ``smooth`` are standard normal under independence, and their spread around the
pooled score is a chi-square that is independent of the pooled evidence.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaincc, logsumexp

from jaxmrit._kernel.arrays import count, map_live, take
from jaxmrit._kernel.evidence.smooth import EFFECT, log_normal_evidence

_TREND_SHARE = 0.7
"""The prior mass on the plain rank correlation; the rest is on all four scores of order 1 and 2."""


def contrasts(
    shared: tuple[Array, Array, Array, Array],
    batch: tuple[Array, Array, Array],
    *,
    slices: int,
    chunk: int,
) -> tuple[Array, Array]:
    """The log Bayes factor and the p-value of each pair ``(i[p], j[p])`` of ``ranks[C, N]``.

    ``labels[S, N]`` gives each row's slice in each of S slicings, or ``slices`` for a row in none.
    The slicings have the prior ``weights[S]``.
    """
    ranks, n, labels, weights = shared
    i, j, live = batch

    def per_slice(values: Array) -> Array:
        return jax.vmap(lambda label: jax.ops.segment_sum(values, label, slices))(labels)

    sizes = per_slice(jnp.ones(labels.shape[1]))
    occupied = count(sizes > 0, 1)
    terms = jnp.maximum(occupied - 1, 1)[:, None] * np.array([1, 4])
    prior = weights[:, None] * np.array([_TREND_SHARE, 1 - _TREND_SHARE])
    variance = (EFFECT * n / jnp.maximum(occupied, 1))[:, None] * np.array([1, 0.5])

    def polynomials(column: Array) -> Array:
        t = 2 * (jnp.minimum(take(ranks, column), n) + 0.5) / n - 1
        return jnp.stack([3**0.5 * t, 5**0.5 * (1.5 * t * t - 0.5)], 1)

    def one(a: Array, b: Array) -> tuple[Array, Array]:
        sums = per_slice((polynomials(a)[:, :, None] * polynomials(b)[:, None]).reshape(-1, 4))
        within = (sums**2 / jnp.maximum(sizes, 1)[..., None]).sum(1)
        spread = jnp.maximum(within - sums.sum(1) ** 2 / jnp.maximum(sizes.sum(1), 1)[:, None], 0)
        squares = jnp.stack([spread[:, 0], spread.sum(1)], 1)
        evidence = logsumexp(log_normal_evidence(squares, terms, variance) + jnp.log(prior))
        # A weighted Sidak correction, which is safe for positively related normal scores.
        rates = -jnp.log1p(-gammaincc(terms / 2, squares / 2)) / prior
        return evidence, -jnp.expm1(-jnp.where(prior > 0, rates, jnp.inf).min())

    found: tuple[Array, Array] = map_live(one, live, (i, j), chunk)
    return found
