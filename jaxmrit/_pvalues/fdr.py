"""q-values for a family of any size, in constant memory.

Every p-value is rounded up to 11 significant bits, by at most 0.1%. That leaves about a million
possible values, so a histogram of them is exact and gives exact q-values.
"""

from typing import NamedTuple

import numpy as np
import scipy

SMALLEST = 1e-300
_DROPPED_BITS = 42
"""Low bits cut from a float64. The rest, with 11 significant bits, are its code in a histogram."""


def _code(pvalues: np.ndarray) -> np.ndarray:
    bits = np.clip(pvalues, SMALLEST, 1.0).astype(np.float64).view(np.int64)
    return (bits + (2**_DROPPED_BITS - 1)) >> _DROPPED_BITS


def _value(codes: np.ndarray) -> np.ndarray:
    return (codes << _DROPPED_BITS).view(np.float64)


def round_up(pvalues: np.ndarray) -> np.ndarray:
    """Clip p-values to [`SMALLEST`, 1] and round them up to 11 significant bits. NaN stays NaN."""
    return np.where(np.isnan(pvalues), np.nan, _value(_code(pvalues)))


class Quantiles(NamedTuple):
    """Some of ``total`` p-values, each with its rank from the smallest, which is 1."""

    ranks: np.ndarray
    pvalues: np.ndarray
    total: int


class Family:
    """The p-values seen so far. NaN, for a pair that was not tested, is not part of the family."""

    def __init__(self, method: str) -> None:
        self._method = method
        self._tally = np.zeros(_code(np.ones(1))[0] + 1, np.int64)
        self._table: np.ndarray | None = None

    def add(self, pvalues: np.ndarray) -> None:
        np.add.at(self._tally, _code(pvalues[~np.isnan(pvalues)]), 1)
        self._table = None

    def _adjusted(self) -> np.ndarray:
        """The q-value of each code: the least m p / rank from it on, among m p-values (Benjamini
        and Hochberg, 1995). Benjamini and Yekutieli (2001) multiply m by 1 + 1/2 + ... + 1/m."""
        if self._table is None:
            codes = np.flatnonzero(self._tally)
            ranks = np.cumsum(self._tally[codes])
            size = float(ranks.max(initial=0))
            if self._method == "by":
                size *= scipy.special.digamma(size + 1) + np.euler_gamma
            stepped = np.minimum.accumulate((_value(codes) * size / ranks)[::-1])[::-1]
            adjusted = np.ones(self._tally.size)
            adjusted[codes] = np.minimum(stepped, 1.0)
            self._table = adjusted
        return self._table

    def qvalues(self, pvalues: np.ndarray) -> np.ndarray:
        """The q-values of some members of the family."""
        qvalues, tested = np.full(pvalues.size, np.nan), ~np.isnan(pvalues)
        if tested.any():
            qvalues[tested] = self._adjusted()[_code(pvalues[tested])]
        return qvalues

    def at_most(self, pvalue: float) -> int:
        """How many members have a p-value of at most this."""
        return int(self._tally[_value(np.arange(self._tally.size)) <= pvalue].sum())

    def quantiles(self, total: int, most: int = 400) -> Quantiles:
        """Up to ``most`` of the ``total`` smallest p-values, at ranks evenly spaced in logs."""
        ranks = np.unique(np.geomspace(1, total, most).round().astype(np.int64))
        return Quantiles(ranks, _value(np.searchsorted(np.cumsum(self._tally), ranks)), total)

    def discoveries(self, level: float) -> int:
        """How many members have a q-value of at most ``level``."""
        return int(self._tally[self._adjusted() <= level].sum()) if self._tally.any() else 0
