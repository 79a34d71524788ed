"""The functions of a column whose residuals are tested."""

import numpy as np

from jaxmrit._data.columns import Column
from jaxmrit._data.rank_functions import midranks, normal_scores
from jaxmrit._kernel.evidence.features import FEATURES, HIGH_ORDER, LOW_ORDER

# Tuned against benchmarks/conditional.py.
_WAVES = np.arange(2, 8)
"""The k of the waves cos(k pi u). With k = 1 a wave would only repeat the linear feature."""
LIGHT_TIES = 0.1
"""The share of the rows that one value may hold, in a column that is treated as continuous."""
_FEWEST_ROWS, _FEWEST_SHARE = 20, 0.04
"""A level of an ordered column needs this many rows, or this share, for an indicator of its own.
The products of rarer ones could show nothing, and would still take a share of alpha."""
_TAME = 0.9
"""Raw values are tame if they correlate above this with their normal scores."""
NARROW = 6
"""Columns with only so many features are tested in half the time, by kernels of their own."""


def is_discrete(column: Column) -> bool:
    tally = column.tally
    return column.unordered or bool(tally.max() > max(LIGHT_TIES * tally.sum(), 1))


def low_order(u: np.ndarray) -> np.ndarray:
    """``[2, ...]``: the normal scores of the mid-ranks ``u``, and 3 (2u - 1)^2."""
    return np.stack([normal_scores(u), 3 * (2 * u - 1) ** 2])


def waves(u: np.ndarray) -> np.ndarray:
    cosines = np.cos(np.outer(np.pi * _WAVES, u).astype(np.float32))
    return np.pad(cosines, ((0, HIGH_ORDER - _WAVES.size), (0, 0)))


def level_features(column: Column, discrete: bool) -> np.ndarray:
    """``[K, levels]``: `low_order`, then `waves`, or for a discrete column indicators.

    Those that the column cannot have, or that would only repeat another, are zero.
    """
    tally = column.tally
    size, u = tally.size, midranks(tally)
    found = np.zeros((FEATURES, size))
    if size <= 2:
        found[0] = np.arange(size)
        return found
    if not column.unordered:
        found[:LOW_ORDER] = low_order(u)
    if not discrete:
        found[LOW_ORDER:] = waves(u)
        return found
    groups = folded(column, HIGH_ORDER)
    if column.unordered:
        found[LOW_ORDER + groups, np.arange(size)] = 1
        return found
    groups = _without_rare(groups, tally)
    if groups[-1] < 2:
        found[1] = 0
    else:
        found[LOW_ORDER + groups, np.arange(size)] = 1
        found[1:] = _beyond_linear(found[1:], found[0], tally)
    return found


def is_narrow(column: Column) -> bool:
    """Whether it has only the first `NARROW` features, as most columns of sparse counts do."""
    if not is_discrete(column):
        return False
    groups = folded(column, HIGH_ORDER)
    groups = groups if column.unordered else _without_rare(groups, column.tally)
    return bool(LOW_ORDER + groups.max() < NARROW)


def _without_rare(groups: np.ndarray, tally: np.ndarray) -> np.ndarray:
    """Join each rare group of ordered levels to its smaller neighbour, the rarest first."""
    fewest = min(_FEWEST_ROWS, _FEWEST_SHARE * tally.sum())
    while (sizes := np.bincount(groups, tally)).size > 1 and sizes.min() < fewest:
        rarest, padded = sizes.argmin(), np.pad(sizes, 1, constant_values=np.inf)
        upper = rarest + (padded[rarest + 2] < padded[rarest])
        groups = groups - (groups >= upper)
    return groups


def _beyond_linear(features: np.ndarray, linear: np.ndarray, tally: np.ndarray) -> np.ndarray:
    """The features made orthogonal to the linear one, whose test theirs would mostly repeat."""
    linear = linear - np.average(linear, weights=tally)
    return features - np.outer(features @ (linear * tally) / (linear**2 @ tally), linear)


def folded(column: Column, most: int) -> np.ndarray:
    """The group of each level, when the levels are merged into at most ``most`` groups."""
    tally = column.tally
    groups = np.arange(tally.size)
    # The commonest level goes to group 0, the next to group 1, and so on round the groups.
    if tally.size > most and column.unordered:
        groups[np.lexsort((column.levels.astype(str), -tally))] = np.arange(tally.size) % most
    elif tally.size > most:  # square roots keep a common value from taking most of the groups
        roots = tally**0.5
        groups = ((np.cumsum(roots) - roots / 2) * (most / roots.sum())).astype(int)
    return groups


def both_scales(column: Column) -> np.ndarray:
    """``[2, levels]``: normal scores, and standardised raw values."""
    tally = column.tally
    return np.stack([normal_scores(midranks(tally)), _standardised(column.spacing(), tally)])


def tamer_first(column: Column) -> np.ndarray:
    """`both_scales`, with the raw values first unless they are far from normal."""
    both = both_scales(column)
    return both[::-1] if np.average(both[0] * both[1], weights=column.tally) > _TAME else both


def is_positive(column: Column) -> bool:
    levels = column.levels
    return levels.dtype.kind in "iuf" and bool(0 < levels[0] <= levels[-1] < np.inf)


def log_scale(column: Column) -> np.ndarray:
    """``[levels]``: the standardised logarithms of a column that `is_positive`."""
    return _standardised(np.log(column.levels.astype(np.float64)), column.tally)


def _standardised(values: np.ndarray, tally: np.ndarray) -> np.ndarray:
    values = values - np.average(values, weights=tally)
    return np.asarray(values / (np.average(values**2, weights=tally) ** 0.5 or 1))


def mean_log_slope(scales: np.ndarray, tally: np.ndarray) -> np.ndarray:
    """mean(log(rise / run)) of one scale against another, from spacings (Vasicek, 1976)."""
    level, reach = np.arange(tally.size), 1 + int(tally.size**0.5 / 2)
    rise, run = scales[:, np.minimum(level + reach, level[-1])] - scales[:, (level - reach).clip(0)]
    return np.asarray(np.average(np.log(rise.clip(1e-300) / run.clip(1e-300)), weights=tally))
