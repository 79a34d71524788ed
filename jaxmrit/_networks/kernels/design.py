"""The terms of one set of parents, made orthonormal, and what the other candidates might add."""

from itertools import combinations
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.arrays import dot, positions, take

# Tuned against benchmarks/networks.py.
TERMS = 8
RIDGE = 1e-5
"""Of a variance. It is above float32's error, and keeps the score of a copied column finite."""
_INTERACTING = 5
"""The first parents of a set, whose first terms are also multiplied two by two."""


class Pool(NamedTuple):
    """A node's C candidates. The last is all zeros, and pads the sets."""

    terms: Any
    """``[C * TERMS, N]``, each with mean 0 and variance 1, or else zero."""
    gram: Any
    """``terms @ terms.T``"""
    penalties: Any  # [C, TERMS]
    product_penalty: Any
    rows: Any
    """``[N]``: 0 on the rows that pad, where everything else is 0 too."""


def gram(terms: Array) -> Array:
    """For `Pool`."""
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
        never, own = jnp.full(1, jnp.inf, x.dtype), take(pool.penalties, parents).T.ravel()
        penalties = never, own, jnp.full(a.size, pool.product_penalty)
        return cls(x, whitener.astype(x.dtype), jnp.concatenate(penalties))

    def project(self, values: Array) -> Array:
        """``[R, N]`` to ``[R, D]``. In this order, because XLA copies the second operand."""
        return dot(self.whitener, dot(self.x, values.T)).T

    def expand(self, coordinates: Array) -> Array:
        """``[R, D]`` to ``[R, N]``."""
        return dot(dot(coordinates, self.whitener), self.x)


def _indices(parents: Array) -> Array:
    """Of the parents' terms in the pool, in the order of a design."""
    return (positions(TERMS)[:, None] + TERMS * parents).ravel()


def additions(
    pool: Pool, design: Design, parents: Array, left: Array, surcharges: Array
) -> tuple[Array, Array]:
    """Rao's (1948) score tests: a term x would gain (x . residual)^2 / (2 |x|^2) nats, less its
    penalty.

    ``left[R, N]`` are residuals of variance 1, whose coefficients cost ``surcharges[R]`` more.
    Gives ``[R, C]`` for the candidates' own terms, and ``[C]`` for their products with the parents.
    """
    n, indices = pool.rows.sum(), _indices(parents)
    lines = design.x[1 : 1 + min(parents.size, _INTERACTING - 1)]
    sums = dot(pool.terms, jnp.concatenate([left, left[0] * lines]).T).T
    plain, products = sums[: len(left)], sums[len(left) :, ::TERMS]
    # Only the part of a term that the parents do not explain can add anything.
    whitener = design.whitener[1 : 1 + indices.size, 1 : 1 + indices.size]
    shared = dot(whitener, take(pool.gram, indices))
    plain -= dot(dot(plain[:, indices], whitener.T), shared)
    nats = plain**2 / (2 * jnp.maximum(n - (shared**2).sum(0), 10 * RIDGE * n))
    net = nats.reshape(len(left), -1, TERMS) - pool.penalties - surcharges[:, None, None]
    return net.clip(0).sum(2), (products**2 / (2 * n) - pool.product_penalty).clip(0).sum(0)


def changes(design: Design, parents: Array, coordinates: Array, gains: Array) -> Array:
    """The candidates' ``gains[C]``, in which each parent has minus what its removal would lose.

    ``coordinates[R, D]`` are in standard errors. The loss is that of the parent's most needed
    coefficient alone, (b / se)^2 / 2 by Wald's (1943) test, so it errs on the low side.
    """
    nats = dot(coordinates, design.whitener) ** 2 / (2 * (design.whitener**2).sum(0))
    net = (nats.max(0) - design.penalties)[1 : 1 + TERMS * parents.size]
    return gains.at[parents].set(-net.reshape(TERMS, -1).max(0))
