"""The functions of a column whose residuals are tested."""

import numpy as np

from jaxmrit._data.columns import Column
from jaxmrit._kernel.evidence.products import SHAPES, TRENDS

_WAVES = np.arange(2, 8)
"""Half periods. A single one would only repeat the trend."""
_LIGHT_TIES = 0.1
"""The share of the rows that one value may hold, in a column that is treated as continuous."""


def is_discrete(column: Column) -> bool:
    tally = column.tally
    return column.unordered or bool(tally.max() > max(_LIGHT_TIES * tally.sum(), 1))


def trends(places: np.ndarray) -> np.ndarray:
    """``[2, ...]``: the normal score of places between 0 and 1, and a square."""
    from scipy.special import ndtri  # slow to import

    return np.stack([ndtri(places), 3 * (2 * places - 1) ** 2])


def waves(places: np.ndarray) -> np.ndarray:
    cosines = np.cos(np.outer(np.pi * _WAVES, places).astype(np.float32))
    return np.pad(cosines, ((0, SHAPES - _WAVES.size), (0, 0)))


def level_features(column: Column) -> np.ndarray:
    """``[K, levels]``: `trends`, then `waves`, or for a discrete column indicators.

    Those that the column cannot have, or that would only repeat another, are zero.
    """
    tally = column.tally
    size, places = tally.size, (np.cumsum(tally) - tally / 2) / max(tally.sum(), 1)
    found = np.zeros((TRENDS + SHAPES, size))
    if size <= 2:
        found[0] = np.arange(size)
        return found
    if not column.unordered:
        found[:TRENDS] = trends(places)
    if not is_discrete(column):
        found[TRENDS:] = waves(places)
        return found
    groups = np.arange(size)
    if size > SHAPES and column.unordered:  # dealt out in turn, the commonest first
        groups[np.lexsort((column.levels.astype(str), -tally))] = np.arange(size) % SHAPES
    elif size > SHAPES:  # roots keep one common value from taking most of the groups
        roots = tally**0.5
        groups = ((np.cumsum(roots) - roots / 2) * (SHAPES / roots.sum())).astype(int)
    found[TRENDS + groups, np.arange(size)] = 1
    return found
