"""Least squares that takes predictors in and out without a pass over the rows.

The sweep operator (Goodnight, 1979) works on the covariances S of all the terms. With the terms A
swept in, S[A, A] is minus the inverse of their covariances, S[A, B] holds the coefficients of the
others on them, and S[B, B] the covariances of the residuals. Terms move in blocks of `TERMS`.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxmrit._kernel.arrays import dot, positions

TERMS = 8
"""The number of functions of a column that an additive regression uses."""


def add_rows(sums: Array, terms: Array) -> Array:
    """``sums + terms @ terms.T``, for ``terms[blocks * TERMS, N]``."""
    return sums + dot(terms, terms.T)


def sweep(covariances: Array, block: Array, sign: Array) -> Array:
    """Take a block of terms in, with ``sign`` 1, or out again, with -1."""
    own = TERMS * block + positions(TERMS)
    rows = covariances[own]
    inverse = jnp.linalg.inv(rows[:, own])
    weights = dot(inverse, rows)
    edge = (sign * weights).at[:, own].set(-inverse)
    return (covariances - dot(rows.T, weights)).at[own].set(edge).at[:, own].set(edge.T)


def partial_squares(covariances: Array, inside: Array, response: Array) -> Array:
    """``[blocks, TERMS, TERMS]``: squared partial correlations of each block with a response.

    They are given the blocks that are ``inside``, apart from the block itself. The terms of both
    are made orthonormal in their order, so a leading part sums to Pillai's trace for those terms.
    """
    table = covariances.reshape(inside.size, TERMS, inside.size, TERMS)

    def squares(block: Array) -> Array:
        xx, xy, yy = table[block, :, block], table[block, :, response], table[response, :, response]
        without = jnp.linalg.inv(-xx)
        if_inside = without, dot(without, xy), yy + dot(xy.T, dot(without, xy))
        xx, xy, yy = (
            jnp.where(inside[block], *each) for each in zip(if_inside, (xx, xy, yy), strict=True)
        )
        white = solve_triangular(jnp.linalg.cholesky(xx), xy, lower=True)
        return solve_triangular(jnp.linalg.cholesky(yy), white.T, lower=True).T ** 2

    return lax.map(squares, positions(inside.size))
