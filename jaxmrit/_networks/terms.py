"""The functions of a column that enter a network's regressions, as tables over its levels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from jaxmrit._data.columns import Column
from jaxmrit._data.rank_functions import gram_schmidt, midranks, normal_scores
from jaxmrit._networks.kernels.design import TERMS
from jaxmrit._networks.kernels.parents import RESPONSES
from jaxmrit._testers.conditional.features import (
    both_scales,
    folded,
    is_positive,
    log_scale,
    mean_log_slope,
)

# Tuned against benchmarks/networks.py.
_TAME = 0.9
"""Raw values that correlate this well with their normal scores are used for the terms."""
_STRETCH = 1.5
"""The waves span this many times the spread of a parent, so that its tails are not flattened."""
_TILTS = np.linspace(-4, 4, 81)
_REPEATED = 1e-6
"""A function that keeps less of its variance only repeats those before it."""


def is_category(column: Column) -> bool:
    """Two labels might as well have an order."""
    return column.unordered and column.levels.size > 2


def orthonormal_terms(functions: np.ndarray, tally: np.ndarray) -> np.ndarray:
    """Gram-Schmidt on ``[F, levels]``, to mean 0 and variance 1 over the rows. Repeats become 0."""
    return gram_schmidt(functions, tally, _REPEATED)[0]


def terms(column: Column) -> np.ndarray:
    """``[TERMS, levels]``, centred: a line on two scales, then waves; or indicators of labels."""
    tally = column.tally
    found = np.zeros((TERMS, tally.size))
    if column.levels.size < 2:
        return found
    if column.unordered:
        groups = folded(column, TERMS + 1)
        common = np.argsort(-np.bincount(groups, tally), kind="stable")[:-1]
        found[: common.size] = groups == common[:, None]
    else:
        scores, raw = both_scales(column)
        tame = np.average(raw * scores, weights=tally) > _TAME
        first, second = (raw, scores) if tame else (scores, raw)
        waves = np.cos(np.outer([2, 1, 3, 4, 5, 6], np.pi * scipy.special.ndtr(first / _STRETCH)))
        found[:] = first, second, *waves
    return np.asarray(found - np.average(found, 1, tally)[:, None])


def scales(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """``[RESPONSES, levels]`` of variance 1, and their mean log slopes against the raw values.

    They are the raw values, logarithms, normal scores and ranks. A scale that is not there, such
    as the logarithm of a negative number, has a slope of 0.
    """
    tally, (scores, raw) = column.tally, both_scales(column)
    logs = log_scale(column) if is_positive(column) else raw
    every = raw, logs, scores, scipy.special.ndtr(scores)
    found = np.vstack([orthonormal_terms(each[None], tally) for each in every])
    slopes = np.array([mean_log_slope(found[[k, 0]], tally) for k in range(RESPONSES)])
    # A slope from m spacings is too high by 1 / 2m, which would favour the scales made of ranks.
    slopes[2:] -= 1 / (2 * tally.sum() / tally.size**0.5 + 4)
    return found, np.where([True, logs is not raw, True, True], slopes, -np.inf)


def polynomials(tally: np.ndarray) -> np.ndarray:
    """``[RESPONSES, levels]``: the normal scores of ordered levels, then powers of their ranks."""
    scores, centred = normal_scores(midranks(tally)), 2 * midranks(tally) - 1
    return orthonormal_terms(np.array([scores, scores**2, centred**3, centred**4]), tally)


def level_means(codes: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """``[F, size]``: the mean of ``values[F, N]`` at each level of ``codes[N]``."""
    sums = [np.bincount(codes, each, size + 1)[:size] for each in values]
    return np.asarray(sums / np.bincount(codes, minlength=size)[:size].clip(1))


def tilts(means: np.ndarray, sizes: np.ndarray, response: np.ndarray, tally: np.ndarray) -> Any:
    """The natural parameters at which a discrete node's ``response`` has these means.

    For a yes/no they are log odds. A group of few rows, by ``sizes``, is shrunk toward 0.
    """
    weights = tally * np.exp(np.outer(_TILTS, response).clip(-50, 50))
    return np.interp(means * sizes / (sizes + 1), weights @ response / weights.sum(1), _TILTS)


def contrasts(tally: np.ndarray, means: Sequence[np.ndarray]) -> np.ndarray:
    """``[RESPONSES, levels]``: the scores of a category that best tell its levels' ``means`` apart.

    They are the eigenvectors of the covariance between levels: Fisher's (1936) canonical variates.
    """
    roots = tally**0.5
    weighted = np.vstack([np.zeros(tally.size), *means]) * roots
    # The identity leaves the order alone, and fills up with contrasts that are not the constant.
    between = weighted.T @ weighted + np.eye(tally.size) - np.outer(roots, roots) / tally.sum()
    found = np.zeros((RESPONSES, tally.size))
    best = np.linalg.eigh(between)[1].T[::-1][: min(RESPONSES, tally.size - 1)]
    found[: len(best)] = best / roots
    return orthonormal_terms(found, tally)
