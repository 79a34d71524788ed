"""Functions of a column's ranks, as tables over its levels, and ways to make them orthonormal."""

from typing import Any

import numpy as np
import scipy

from jaxmrit._data.columns import Column

_ROUNDING = 1e-12  # a variance under this is rounding error; u also stays this far from 0 and 1


def midranks(tally: np.ndarray) -> np.ndarray:
    """u = (rows below + rows tied / 2) / N for each level: the ridit of Bross (1958)."""
    return (np.cumsum(tally) - tally / 2) / max(tally.sum(), 1)


def row_midranks(column: Column) -> np.ndarray:
    return midranks(np.bincount(column.ranks))[column.ranks]


def normal_scores(u: np.ndarray) -> np.ndarray:
    """Phi^-1(u) of mid-ranks: the rankits of Bliss (1967)."""
    return scipy.special.ndtri(u.clip(_ROUNDING, 1 - _ROUNDING))


def curves(u: np.ndarray, half_periods: Any) -> np.ndarray:
    """``[2 + waves, levels]``: Phi^-1(u), (u - 1/2)^2, and cos(k pi u) for each k given."""
    return np.vstack([normal_scores(u), (u - 0.5) ** 2, np.cos(np.pi * np.outer(half_periods, u))])


def gram_schmidt(
    functions: np.ndarray, rows: np.ndarray, least: float = 1e-3
) -> tuple[np.ndarray, np.ndarray]:
    """Make ``functions[F, L]`` uncorrelated, with mean 0 and variance 1, over ``rows[L]`` rows.

    ``rows`` counts the rows at each of the L levels. A function whose residual variance, given
    those before it, is at most ``least`` of its mean square is redundant, and becomes 0.
    Returns ``W @ centred functions`` and the ``[F, F]`` weights W.
    """
    shares, size = rows / max(rows.sum(), 1), len(functions)
    means = functions @ shares
    centred = functions - means[:, None]
    covariance, weights = (centred * shares) @ centred.T, np.zeros((size, size))
    for k, unit in enumerate(np.eye(size)):
        left = unit - (weights @ covariance[k]) @ weights
        variance = left @ covariance @ left
        if variance > max(least * (covariance[k, k] + means[k] ** 2), _ROUNDING):
            weights[k] = left / variance**0.5
    return weights @ centred, weights


def orthonormal(functions: np.ndarray, rows: np.ndarray, fewest: int) -> tuple[Any, np.ndarray]:
    """As `gram_schmidt`, but 0 at levels with no rows, and all 0 on under ``fewest`` rows."""
    found, weights = gram_schmidt(functions, rows * (rows.sum() >= fewest))
    return found * (rows > 0), weights
