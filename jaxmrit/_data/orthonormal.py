"""Functions of a column, made orthonormal over its rows."""

import numpy as np

_ROUNDING = 1e-12


def gram_schmidt(
    functions: np.ndarray, rows: np.ndarray, least: float = 1e-3
) -> tuple[np.ndarray, np.ndarray]:
    """``functions[F, L]``, whose values stand for ``rows[L]`` each, with mean 0 and variance 1.

    One that keeps under the share ``least`` of its mean square only repeats those before it, and
    becomes 0. Also gives the ``[F, F]`` weights that make the results from the centred functions.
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
