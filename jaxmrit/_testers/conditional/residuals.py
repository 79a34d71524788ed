"""Turning columns into ranks that are independent of the conditioning set."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmrit._data.columns import Column, midranks
from jaxmrit._devices.launcher import Launcher, read_back
from jaxmrit._kernel.regression import residuals as regression
from jaxmrit._testers.conditional.basis import MAX_NUMERIC, bases
from jaxmrit._testers.conditional.conditions import SMALL_STRATUM, Conditions

_LIGHT_TIES = 0.1
_FEWEST_TO_FIT = 30
"""A stratum with this many rows gets its own regression. Smaller ones share one."""


def padded_length(rows: int) -> int:
    return 256 if rows <= 256 else 1280 if rows <= 1280 else 1280 << (rows // 1280).bit_length()


def residual_ranks(
    columns: Sequence[Column], conditions: Conditions, seed: int, launcher: Launcher
) -> list[Column]:
    """Tie-free columns of ranks. Each depends only on its own column, the conditions and seed."""
    strata, rows = conditions.strata, conditions.strata.size
    sizes = np.bincount(strata)
    # Where the order of rows has to decide something, it is this order and not the file's.
    shuffle = np.random.default_rng([seed, rows]).permutation(rows)
    noises = [_noise(column, seed) for column in columns]
    keys = np.array([column.ranks + noise for column, noise in zip(columns, noises, strict=True)])
    if conditions.numeric:
        fits = np.where(sizes[strata] >= _FEWEST_TO_FIT, strata, -1)
        for fit in np.unique(fits):
            part = shuffle[fits[shuffle] == fit]
            keys[:, part] = _regress(columns, noises, conditions.numeric, part, launcher)
    return [
        _ranked(column, _within_strata(key, _noise(column, seed, 1), strata, shuffle))
        for column, key in zip(columns, keys, strict=True)
    ]


def _noise(column: Column, seed: int, stream: int = 0) -> np.ndarray:
    rng = np.random.default_rng([seed, stream, zlib.crc32(column.ranks.tobytes())])
    return rng.random(column.rows)


def _ranks(keys: np.ndarray) -> np.ndarray:
    ranks = np.empty(keys.size, np.int32)
    ranks[np.argsort(keys, kind="stable")] = np.arange(keys.size)
    return ranks


def _ranked(column: Column, keys: np.ndarray) -> Column:
    return Column(column.name, _ranks(keys), (np.arange(keys.size) + 0.5) / keys.size)


def _regress(
    columns: Sequence[Column],
    noises: list[np.ndarray],
    numeric: list[Column],
    part: np.ndarray,
    launcher: Launcher,
) -> np.ndarray:
    """``[C, len(part)]``: each column's place in its conditional distribution on these rows."""
    from scipy.special import ndtri  # slow to import

    n, length = part.size, padded_length(part.size)

    def padded(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, np.zeros(length - n)])

    variables = len(numeric)
    z = np.zeros((1 if variables == 1 else 6 if variables <= 6 else MAX_NUMERIC, length))
    z[:variables, :n] = [ndtri(midranks(column.subset(part))) for column in numeric]
    designs = launcher.call_whole(
        regression.prepare, z, np.int32(n), np.int32(variables), bases(variables)
    )
    reach = np.int32(np.clip(np.sqrt(n), 8, 64))

    def transform(whole: Column, noise: np.ndarray) -> Any:
        ranks, noise = np.unique(whole.ranks[part], return_inverse=True)[1], noise[part]
        if whole.unordered and ranks.max() > 1:
            indicators = [padded(ranks == level) for level in range(ranks.max() + 1)]
            shares = read_back(
                launcher.call_whole(regression.expectation, designs, each) for each in indicators
            )
            return _within_level(np.array(shares)[:, :n], ranks, noise)
        untied = ndtri((_ranks(ranks + noise) + 0.5) / n)
        scores = (np.bincount(ranks, untied) / np.bincount(ranks))[ranks]
        smooth = np.bincount(ranks).max() <= _LIGHT_TIES * n
        return launcher.call_whole(
            regression.local_ranks, designs, padded(scores), padded(untied), smooth, reach
        )

    return np.array([keys[:n] for keys in read_back(map(transform, columns, noises))])


def _within_level(shares: np.ndarray, ranks: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A random point in the stretch of (0, 1) that a row's level takes, given its conditions."""
    shares = np.maximum(shares, 1e-3)
    shares /= shares.sum(0)
    row = np.arange(ranks.size)
    return np.asarray(np.cumsum(shares, 0)[ranks, row] - (1 - noise) * shares[ranks, row])


def _within_strata(
    keys: np.ndarray, noise: np.ndarray, strata: np.ndarray, shuffle: np.ndarray
) -> np.ndarray:
    """Each key's place in its stratum, from 0 to 1.

    Ranks in a tiny stratum are far from independent, which would inflate every score. There a row
    is ranked among the rows before it alone: such ranks are exactly independent and uniform.
    """
    sizes = np.bincount(strata)
    if sizes.size == 1:
        return keys
    starts = (np.cumsum(sizes) - sizes)[strata]
    below = _ranks(strata * keys.size + _ranks(keys)) - starts
    places = (below + noise) / sizes[strata]

    small = shuffle[sizes[strata[shuffle]] < SMALL_STRATUM]
    small = small[np.argsort(strata[small], kind="stable")]
    below, earlier = np.zeros((2, small.size))
    for lag in range(1, min(SMALL_STRATUM, small.size)):
        same = strata[small[lag:]] == strata[small[:-lag]]
        earlier[lag:] += same
        below[lag:] += same & (keys[small[:-lag]] < keys[small[lag:]])
    places[small] = (below + noise[small]) / (earlier + 1)
    return np.asarray(places)
