"""Where rows lie in the conditions: which are near each other, and which are far out."""

from itertools import combinations

import numpy as np
import scipy

from jaxmrit._data.rank_functions import normal_scores, row_midranks
from jaxmrit._kernel.evidence.confounding import OUTER_SHARES
from jaxmrit._testers.conditional.conditions import Conditions

# Tuned against benchmarks/conditional.py.
_NEIGHBOURS = 4
"""Nearest neighbours of a row. More would average out the residuals' noise, but lie farther off."""
_MOST_AXES = 5
"""More conditions are cut to this many principal components: in more, a k-d tree saves nothing."""


def nearest_rows(conditions: Conditions) -> np.ndarray:
    """``[V, k, N]``: each row's k nearest rows in its stratum, filled up with N if it has too few.

    The V views are all numeric conditions and each two, or past `_MOST_AXES` just one projection.
    """
    z = np.array([row_midranks(column) - 0.5 for column in conditions.numeric])
    views = [z, *map(np.array, combinations(z, 2))] if 2 < len(z) <= _MOST_AXES else [z]
    if len(z) > _MOST_AXES:
        views = [np.linalg.eigh(z @ z.T)[1][:, -_MOST_AXES:].T @ z]
    found, apart = [], 2.0 * len(z)
    for view in views:
        points = np.vstack([view, 2 * apart * conditions.strata]).T
        rows = scipy.spatial.KDTree(points).query(
            points, _NEIGHBOURS + 1, distance_upper_bound=apart
        )[1]
        itself = rows == np.arange(len(rows))[:, None]  # not always the first, among equal points
        found.append(np.where(itself, rows[:, -1:], rows)[:, :-1].T)
    return np.array(found, np.int32)


def neighbour_means(features: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """The mean of ``features[K, N]`` over each row's neighbours.

    Each feature takes the view of `nearest_rows` in which it is most like its neighbours.
    """
    means = np.pad(features, ((0, 0), (0, 1))).take(nearest, 1).mean(2)
    likeness = np.einsum("kvn,kn->kv", means, features)
    return np.asarray(means[np.arange(len(features)), likeness.argmax(1)])


def outer_rows(conditions: Conditions) -> np.ndarray:
    """``[2, N]``: masks of the `OUTER_SHARES` of rows farthest out by Mahalanobis distance."""
    z = normal_scores(np.array([row_midranks(column) for column in conditions.numeric]))
    distance = (z * (np.linalg.pinv(z @ z.T, 1e-6) @ z)).sum(0).round(12)
    return np.asarray(distance > np.quantile(distance, 1 - OUTER_SHARES)[:, None])
