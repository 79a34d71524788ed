"""One set of parents' terms, made orthonormal, and guesses at what a change of set would score."""

from itertools import combinations
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.arrays import dot, positions, take
from jaxmrit._kernel.regression.sweeps import TERMS

# Tuned against benchmarks/networks.py.
RIDGE = 1e-5
"""Added to each term's variance: above float32's error, so a copied column's score is finite."""
_INTERACTING = 5
"""The first terms of up to this many parents of a set are also multiplied two by two."""


class Pool(NamedTuple):
    """The terms of a node's C candidate parents. The last is all zeros, and pads the sets."""

    terms: Any
    """``[C * TERMS, N]``, each with mean 0 and variance 1, or else zero."""
    gram: Any
    """``terms @ terms.T``"""
    penalties: Any  # [C, TERMS]: the nats that a coefficient must earn
    product_penalty: Any  # the same for a product of two parents
    rows: Any
    """``[N]``: 1 on real rows, and 0 on those that pad, where everything else is 0 too."""


def gram(terms: Array) -> Array:
    """``terms @ terms.T``, the Gram matrix that a `Pool` holds."""
    return dot(terms, terms.T)


class Design(NamedTuple):
    x: Array
    """``[D, N]``: a constant, every parent's first term, every parent's second, ..., products."""
    whitener: Array
    """The rows of ``whitener @ x`` are orthonormal, and coordinates refer to them."""
    penalties: Array

    @classmethod
    def of(cls, pool: Pool, parents: Array) -> "Design":
        terms = take(pool.terms, _indices(parents))
        a, b = np.transpose(list(combinations(range(min(parents.size, _INTERACTING)), 2)))
        x = jnp.concatenate([pool.rows[None], terms, terms[a] * terms[b]])
        eye = jnp.eye(len(x), dtype=jnp.float64)
        squares = dot(x, x.T).astype(jnp.float64) + RIDGE * pool.rows.sum() * eye
        lower = lax.linalg.cholesky(squares, symmetrize_input=False)
        whitener = lax.linalg.triangular_solve(lower, eye, left_side=True, lower=True)
        constant, own = jnp.full(1, jnp.inf, x.dtype), take(pool.penalties, parents).T.ravel()
        penalties = constant, own, jnp.full(a.size, pool.product_penalty)
        return cls(x, whitener.astype(x.dtype), jnp.concatenate(penalties))

    def project(self, values: Array) -> Array:
        """``[R, N]`` values to ``[R, D]`` coordinates. Transposed: XLA copies a second operand."""
        return dot(self.whitener, dot(self.x, values.T)).T

    def expand(self, coordinates: Array) -> Array:
        """``[R, D]`` coordinates to ``[R, N]`` fitted values."""
        return dot(dot(coordinates, self.whitener), self.x)


def _indices(parents: Array) -> Array:
    """The rows of ``Pool.terms`` that hold the parents' terms, in the order of ``Design.x``."""
    return (positions(TERMS)[:, None] + TERMS * parents).ravel()


def additions(
    pool: Pool, design: Design, parents: Array, residuals: Array, surcharges: Array
) -> tuple[Array, Array]:
    """Rao's (1948) score tests: a term gains (x . residual)^2 / (2 |x|^2) nats, less its penalty,
    where x is its part that the parents do not explain. A product is taken whole, with |x|^2 = n.

    ``residuals[R, N]``, of R responses, have variance 1, and their coefficients cost ``surcharges``
    more. Gives ``[R, C]`` for the candidates' own terms, and ``[C]`` for products, on response 0.
    """
    n, indices = pool.rows.sum(), _indices(parents)
    linear = design.x[1 : 1 + min(parents.size, _INTERACTING - 1)]
    sums = dot(pool.terms, jnp.concatenate([residuals, residuals[0] * linear]).T).T
    own, products = sums[: len(residuals)], sums[len(residuals) :, ::TERMS]
    whitener = design.whitener[1 : 1 + indices.size, 1 : 1 + indices.size]
    explained = dot(whitener, take(pool.gram, indices))
    own -= dot(dot(own[:, indices], whitener.T), explained)
    nats = own**2 / (2 * jnp.maximum(n - (explained**2).sum(0), 10 * RIDGE * n))
    net = nats.reshape(len(residuals), -1, TERMS) - pool.penalties - surcharges[:, None, None]
    return net.clip(0).sum(2), (products**2 / (2 * n) - pool.product_penalty).clip(0).sum(0)


def changes(design: Design, parents: Array, coordinates: Array, gains: Array) -> Array:
    """The change in score if each candidate is added, which is ``gains[C]``, or a parent removed.

    ``coordinates[R, D]`` are in standard errors. The loss is that of the parent's most needed
    coefficient alone, (b / se)^2 / 2 by Wald's (1943) test, so it errs on the low side.
    """
    nats = dot(coordinates, design.whitener) ** 2 / (2 * (design.whitener**2).sum(0))
    net = (nats.max(0) - design.penalties)[1 : 1 + TERMS * parents.size]
    return gains.at[parents].set(-net.reshape(TERMS, -1).max(0))
