"""Residual ranks with ties broken at random, as a grid over three or more columns needs them."""

import zlib
from collections.abc import Sequence

import numpy as np

from jaxmrit._data.columns import Column
from jaxmrit._devices.launcher import Launcher
from jaxmrit._testers.conditional.conditions import SMALL_STRATUM
from jaxmrit._testers.conditional.residuals import Remover


def untied_residuals(
    columns: Sequence[Column], given: Sequence[Column], seed: int, launcher: Launcher
) -> list[Column]:
    """Residual ranks of complete columns, each set by its column, the conditions and seed alone."""
    remover, rows = Remover(columns[0], given, launcher), columns[0].rows
    shuffle, found = np.random.default_rng([seed, rows]).permutation(rows), []
    for column in columns:
        noise = np.random.default_rng([seed, zlib.crc32(column.ranks.tobytes())]).random((2, rows))
        if column.levels.size < rows:
            column = _ranked(column, column.ranks + noise[0])
        keys, strata = remover.quantiles(column), remover.conditions.strata
        found.append(_ranked(column, _within_strata(keys, noise[1], strata, shuffle)))
    return found


def _ranks(keys: np.ndarray) -> np.ndarray:
    ranks = np.empty(keys.size, np.int32)
    ranks[np.argsort(keys, kind="stable")] = np.arange(keys.size)
    return ranks


def _ranked(column: Column, keys: np.ndarray) -> Column:
    return Column(column.name, _ranks(keys), (np.arange(keys.size) + 0.5) / keys.size)


def _within_strata(
    keys: np.ndarray, noise: np.ndarray, strata: np.ndarray, shuffle: np.ndarray
) -> np.ndarray:
    """Each key's quantile in its stratum, from 0 to 1.

    Ranks in a tiny stratum are far from independent, which would inflate every score. There a row
    is ranked among the rows before it alone: such ranks are exactly independent and uniform.
    """
    sizes = np.bincount(strata)
    if sizes.size == 1:
        return keys
    starts = (np.cumsum(sizes) - sizes)[strata]
    below = _ranks(strata * keys.size + _ranks(keys)) - starts
    quantiles = (below + noise) / sizes[strata]

    small = shuffle[sizes[strata[shuffle]] < SMALL_STRATUM]
    small = small[np.argsort(strata[small], kind="stable")]
    below, earlier = np.zeros((2, small.size))
    for lag in range(1, min(SMALL_STRATUM, small.size)):
        same = strata[small[lag:]] == strata[small[:-lag]]
        earlier[lag:] += same
        below[lag:] += same & (keys[small[:-lag]] < keys[small[lag:]])
    quantiles[small] = (below + noise[small]) / (earlier + 1)
    return np.asarray(quantiles)
