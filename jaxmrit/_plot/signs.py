"""What a signed heat map shows, whatever draws it."""

from typing import NamedTuple

import numpy as np
import scipy


def cluster_order(profiles: np.ndarray) -> np.ndarray:
    """Put next to each other the rows that relate alike to the columns."""
    if len(profiles) < 3:
        return np.arange(len(profiles))
    tree = scipy.cluster.hierarchy
    distances = scipy.spatial.distance.pdist(profiles)
    return tree.leaves_list(tree.linkage(distances, "ward", optimal_ordering=len(profiles) <= 400))


def lacks_trend(trend: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Whether rising or falling is under half of a relation. A category has no trend at all."""
    return ~(np.abs(trend) >= strength / 2)


class Signs(NamedTuple):
    """Matrices. The strength is NaN for a pair that was not tested or not kept."""

    trend: np.ndarray
    strength: np.ndarray
    is_found: np.ndarray
    is_flat: np.ndarray

    @classmethod
    def of(cls, trend: np.ndarray, strength: np.ndarray, is_found: np.ndarray) -> "Signs":
        return cls(trend, strength, is_found, is_found & lacks_trend(trend, strength))

    def order(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the rows and of the columns. A relation with no trend counts as a rising one."""
        profiles = np.where(self.is_flat, self.strength, np.where(self.is_found, self.trend, 0))
        if np.array_equal(self.strength, self.strength.T, equal_nan=True):
            np.fill_diagonal(profiles, 1)
            return (order := cluster_order(profiles)), order
        return cluster_order(profiles), cluster_order(profiles.T)
