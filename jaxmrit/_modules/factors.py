"""A group of columns as one score for each row: the first principal component of their features."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from jaxmrit._modules.features import Features

# Tuned against benchmarks/answers.py.
_UNIQUENESS = 0.5
"""A column's variance that the factor is taken to leave. It shrinks scores of rows with gaps."""
_PICKED = 1.4
"""In place of the bound's 2 in `_reliability`, since a community is not the very closest group."""


class Module(NamedTuple):
    members: np.ndarray
    loadings: list[np.ndarray]
    """For each member, the covariance of each of its features with the factor."""
    weights: np.ndarray
    """For each member, 1 / the number of members that count as one column with it."""
    reliability: float
    """About the share of the score's variance that the members have in common."""

    @classmethod
    def of(cls, members: np.ndarray, features: Features, copies: np.ndarray) -> "Module":
        """Columns with the same label in ``copies`` count as one between them."""
        _, group, sizes = np.unique(copies[members], return_inverse=True, return_counts=True)
        weights = (1 / sizes[group]).astype(np.float32)
        arrays = [features.sample[k] for k in members]
        score = _first_component(
            np.vstack([w**0.5 * f for w, f in zip(weights, arrays, strict=True)])
        )
        loadings = [each @ score / score.size for each in arrays]
        hub = loadings[np.argmax(memberships(loadings))]
        loadings = [each * np.copysign(1, hub[:1].sum()) for each in loadings]
        items = np.zeros((sizes.size, score.size))
        for index, weight, loading, each in zip(group, weights, loadings, arrays, strict=True):
            items[index] += weight * loading @ each
        return cls(members, loadings, weights, _reliability(items, len(features.columns)))

    def scores(self, features: Iterable[np.ndarray]) -> np.ndarray:
        """Thomson's (1951) factor scores, sum(l x) / (sum(l^2) + uniqueness) for the loadings l of
        the members' ``features`` x, standardised. A row that lacks them all gets NaN."""
        total, seen = np.zeros(1), np.zeros(1)
        for weight, loading, each in zip(self.weights, self.loadings, features, strict=True):
            total = total + weight * loading @ each
            seen = seen + weight * (loading @ loading) * each.any(0)
        scores = np.where(seen > 0, total / (seen + _UNIQUENESS), np.nan)
        known = scores[seen > 0] if seen.any() else np.zeros(1)
        return np.asarray((scores - known.mean()) / (known.std() or 1))


def memberships(loadings: list[np.ndarray]) -> np.ndarray:
    """The norm of each member's loadings, from 0 to 1, and rounded so that copies tie."""
    return np.array([np.linalg.norm(each) for each in loadings], float).clip(0, 1).round(4)


def _reliability(items: np.ndarray, columns: int) -> float:
    """Cronbach's (1951) alpha of ``items[k, N]``: k r / (1 + (k - 1) r), for mean correlation r.

    r is lowered by what picking them from the ``columns`` added. Among unrelated columns, that is
    at most about 2 sqrt(log(e columns / k) / (k - 1)) standard errors, by a union bound over the
    subsets.
    """
    count, rows = items.shape
    if count < 2 or not items.any():
        return 1.0
    correlation = ((items.sum(0) ** 2).sum() / (items**2).sum() - 1) / (count - 1)
    luck = _PICKED * (np.log(np.e * columns / count) / (count - 1) / rows) ** 0.5
    correlation = max(correlation - luck * (1 - correlation**2), 0)
    return float(count * correlation / (1 + (count - 1) * correlation))


def _first_component(features: np.ndarray) -> np.ndarray:
    """``[N]``: the first principal component of ``features[D, N]``, with a mean square of 1."""
    if not features.any():
        return np.zeros(features.shape[1])
    few = len(features) < features.shape[1]
    gram = features @ features.T if few else features.T @ features
    vector = scipy.linalg.eigh(gram, subset_by_index=[len(gram) - 1] * 2)[1][:, 0]
    score = vector @ features if few else vector
    return np.asarray(score / np.mean(score**2) ** 0.5)
