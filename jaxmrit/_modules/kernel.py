"""Partial correlations of very many features, as inner products of short vectors.

For ``features[D, N]`` F and a ridge r, the covariance is C = F F^T + r I. Neither it nor its
inverse is formed if D is above N.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._kernel.arrays import dot, take


def _factor(vectors: Array, ridge: Array) -> Array:
    gram = dot(vectors, vectors.T) + ridge * jnp.eye(len(vectors), dtype=vectors.dtype)
    return lax.linalg.cholesky(gram, symmetrize_input=False)


def _whitened(vectors: Array, lower: Array) -> Array:
    return lax.linalg.triangular_solve(lower, vectors, lower=True, transpose_a=True)


def by_rows(features: Array, ridge: Array) -> Array:
    """``V[D, N]`` such that r C^-1 = I - V V^T, by Woodbury's identity."""
    return _whitened(features, _factor(features.T, ridge))


def by_features(features: Array, ridge: Array) -> tuple[Array, Array]:
    """``V[D, D]`` and ``L[D, D]`` such that C^-1 = V V^T and C = L L^T."""
    lower = _factor(features, ridge)
    return _whitened(jnp.eye(len(lower), dtype=lower.dtype), lower), lower


def block_squares(shared: tuple[Array, ...], tile: tuple[Array, Array, Array]) -> list[Array]:
    """For each ``V[P, K, R]`` that is shared: |V[i] V[j]^T|^2 for all i, against each j in turn."""

    def norms(vectors: Array) -> Array:
        (size, length), (i, j, _) = vectors.shape[1:], tile
        x, y = (take(vectors, each).swapaxes(0, 1).reshape(-1, length) for each in (i, j))
        squares = dot(y, x.T).reshape(size, j.size, size, i.size) ** 2
        return jnp.ravel(sum(squares[a, :, b] for a in range(size) for b in range(size)))

    return list(map(norms, shared))
