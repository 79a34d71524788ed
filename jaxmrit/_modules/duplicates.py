"""The columns that nearly repeat each other."""

from collections.abc import Sequence

import numpy as np
import scipy

from jaxmrit._data.columns import Column
from jaxmrit._testers.records import is_clear

# Tuned against benchmarks/answers.py.
NEAR_COPY = 0.98
"""The rank correlation, or for two categories the strength, from which columns are duplicates."""
_EXACT, _TREND_WITH_OUTLIERS = 0.995, 0.9
"""This strength with this rank correlation also suffices: two copies often differ in a few rows."""


def components(size: int, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """A label for each of ``size`` columns, shared by those that the pairs connect."""
    ends = i.astype(np.int32), j.astype(np.int32)
    edges = scipy.sparse.coo_array((np.ones(i.size, bool), ends), (size, size))
    return scipy.sparse.csgraph.connected_components(edges, directed=False)[1]


def duplicate_groups(records: np.ndarray, columns: Sequence[Column]) -> np.ndarray:
    """A label for each column, shared with those that it nearly repeats, and so on from them."""
    i, j = records["i"], records["j"]
    # A category is also at full strength against any column that it is a function of.
    levels = np.array([c.levels.size * (c.unordered or c.levels.size == 2) for c in columns])
    renamed, trend = (levels[i] > 0) & (levels[i] == levels[j]), np.abs(records["trend"])
    strength = records["strength"]
    same = (trend >= NEAR_COPY) | (renamed & (strength >= NEAR_COPY))
    same |= (strength >= _EXACT) & (trend >= _TREND_WITH_OUTLIERS)
    same &= is_clear(records, len(columns))
    return components(len(columns), i[same], j[same])
