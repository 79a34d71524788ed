"""The functions of a column that enter a network's regressions, as tables over its levels.

A level is one of a column's distinct values, and ``tally`` counts the rows at each.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from jaxmrit._data.columns import Column
from jaxmrit._data.rank_functions import midranks, normal_scores
from jaxmrit._networks.kernels.parents import RESPONSES
from jaxmrit._testers.conditional.additive import orthonormal_terms
from jaxmrit._testers.conditional.features import (
    both_scales,
    is_positive,
    log_scale,
    mean_log_slope,
)

# Tuned against benchmarks/networks.py.
_TILTS = np.linspace(-4, 4, 81)  # the grid of t on which `tilts` interpolates


def is_category(column: Column) -> bool:
    """Unordered, with three levels or more: two count as ordered."""
    return column.unordered and column.levels.size > 2


def scales(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """``[RESPONSES, levels]``: the raw values, logarithms, normal scores and ranks, of variance 1.

    Also the log Jacobian per row of each, mean(log d scale / d raw), which is -inf for a scale
    that is not there, such as the logarithm of a negative number.
    """
    tally, (scores, raw) = column.tally, both_scales(column)
    logs = log_scale(column) if is_positive(column) else raw
    every = raw, logs, scores, scipy.special.ndtr(scores)
    found = np.vstack([orthonormal_terms(each[None], tally) for each in every])
    slopes = np.array([mean_log_slope(found[[k, 0]], tally) for k in range(RESPONSES)])
    # A slope over m = N / sqrt(levels) + 2 spacings is 1 / 2m too high, which would favour ranks.
    slopes[2:] -= 1 / (2 * tally.sum() / tally.size**0.5 + 4)
    return found, np.where([True, logs is not raw, True, True], slopes, -np.inf)


def polynomials(tally: np.ndarray) -> np.ndarray:
    """``[RESPONSES, levels]``: normal scores z, z^2, and the centred rank's powers 3 and 4."""
    scores, centred = normal_scores(midranks(tally)), 2 * midranks(tally) - 1
    return orthonormal_terms(np.array([scores, scores**2, centred**3, centred**4]), tally)


def level_means(codes: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """``[F, size]``: the mean of ``values[F, N]`` at each level of ``codes[N]``."""
    sums = [np.bincount(codes, each, size + 1)[:size] for each in values]
    return np.asarray(sums / np.bincount(codes, minlength=size)[:size].clip(1))


def tilts(means: np.ndarray, sizes: np.ndarray, response: np.ndarray, tally: np.ndarray) -> Any:
    """Solves E_t[response] = mean for t, under P_t ~ tally exp(t response): an exponential tilt.

    For a yes/no, t is linear in the log odds. Each mean is first shrunk by size / (size + 1).
    """
    weights = tally * np.exp(np.outer(_TILTS, response).clip(-50, 50))
    return np.interp(means * sizes / (sizes + 1), weights @ response / weights.sum(1), _TILTS)


def contrasts(tally: np.ndarray, means: Sequence[np.ndarray]) -> np.ndarray:
    """``[RESPONSES, levels]``: the scores of a category that best tell its levels' ``means`` apart.

    Each of ``means`` is ``[F, levels]``, of centred orthonormal functions. The scores are the
    eigenvectors of their covariance between levels: Fisher's (1936) canonical variates.
    """
    roots = tally**0.5
    weighted = np.vstack([np.zeros(tally.size), *means]) * roots
    # Adding I less the constant's projection keeps the ranking, and puts the constant last.
    between = weighted.T @ weighted + np.eye(tally.size) - np.outer(roots, roots) / tally.sum()
    found = np.zeros((RESPONSES, tally.size))
    best = np.linalg.eigh(between)[1].T[::-1][: min(RESPONSES, tally.size - 1)]
    found[: len(best)] = best / roots
    return orthonormal_terms(found, tally)
