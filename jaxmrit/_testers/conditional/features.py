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
    found[TRENDS + folded(column, SHAPES), np.arange(size)] = 1
    return found


def folded(column: Column, most: int) -> np.ndarray:
    """The group of each level, among at most ``most``."""
    tally = column.tally
    groups = np.arange(tally.size)
    if tally.size > most and column.unordered:  # dealt out in turn, the commonest first
        groups[np.lexsort((column.levels.astype(str), -tally))] = np.arange(tally.size) % most
    elif tally.size > most:  # roots keep one common value from taking most of the groups
        roots = tally**0.5
        groups = ((np.cumsum(roots) - roots / 2) * (most / roots.sum())).astype(int)
    return groups


def both_scales(column: Column) -> np.ndarray:
    """``[2, levels]``: normal scores, and standardised raw values."""
    tally, raw = column.tally, column.spacing()
    raw -= np.average(raw, weights=tally)
    raw /= np.average(raw**2, weights=tally) ** 0.5 or 1
    return np.stack([trends((np.cumsum(tally) - tally / 2) / tally.sum())[0], raw])


def stretch_of(scales: np.ndarray, tally: np.ndarray) -> np.ndarray:
    """The mean log slope of the normal scores against the raw values, from spacings."""
    level, reach = np.arange(tally.size), 1 + int(tally.size**0.5 / 2)
    rise, run = scales[:, np.minimum(level + reach, level[-1])] - scales[:, (level - reach).clip(0)]
    return np.asarray(np.average(np.log(rise.clip(1e-300) / run.clip(1e-300)), weights=tally))
