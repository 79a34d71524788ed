"""q-values for a family of any size, in constant memory.

Every p-value is rounded up to 11 significant bits, by at most 0.1%. That leaves about a million
possible values, so a histogram of them is exact and gives exact q-values.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from jaxmrit._base.constants import DROPPED_BITS, SMALLEST


def _code(pvalues: np.ndarray) -> np.ndarray:
    bits = np.clip(pvalues, SMALLEST, 1.0).astype(np.float64).view(np.int64)
    return (bits + (2**DROPPED_BITS - 1)) >> DROPPED_BITS


def _value(codes: np.ndarray) -> np.ndarray:
    return (codes << DROPPED_BITS).view(np.float64)


def round_up(pvalues: np.ndarray) -> np.ndarray:
    """Clip p-values to [`SMALLEST`, 1] and round them up to 11 significant bits. NaN stays NaN."""
    return np.where(np.isnan(pvalues), np.nan, _value(_code(pvalues)))


def round_down(pvalue: float) -> float:
    """The largest value that `round_up` gives and that is at most this one, if there is any."""
    return float(_value(np.array([pvalue]).view(np.int64) >> DROPPED_BITS)[0])


@cache
def largest_pvalues(size: int) -> np.ndarray:
    """The values that `round_up` gives, from 1 down."""
    return _value(_code(np.ones(1)) - np.arange(size))


class Quantiles(NamedTuple):
    """Some of ``total`` p-values, each with its rank from the smallest, which is 1."""

    ranks: np.ndarray
    pvalues: np.ndarray
    total: int


class Tally(NamedTuple):
    """The distinct p-values of a family, and how often each came."""

    pvalues: np.ndarray
    counts: np.ndarray


class Doubt(NamedTuple):
    """The range of the p-values that were counted at a bound: between ``over`` and ``under``."""

    under: float = 0.0
    over: float = 0.0

    def covers(self, pvalues: np.ndarray, qvalues: np.ndarray) -> np.ndarray:
        """Whether each q-value is only an upper bound.

        No bound changes the rank of a p-value that is above them all. And no member can make a
        q-value less than its own p-value.
        """
        return (pvalues < self.under) & (qvalues > self.over)


class Family:
    """The p-values seen so far. NaN, for a pair that was not tested, is not part of the family.

    Some discoveries may be counted at an upper bound on their p-value. The count of discoveries
    stays exact. A q-value may then be an upper bound too, as its `Doubt` tells.
    """

    def __init__(self, method: str) -> None:
        self._method = method
        self._tally = np.zeros(_code(np.ones(1))[0] + 1, np.int64)
        self._table: np.ndarray | None = None
        self.doubt = Doubt()

    @classmethod
    def of(cls, method: str, tally: Tally, doubt: Doubt) -> "Family":
        family = cls(method)
        family._tally[_code(tally.pvalues)], family.doubt = tally.counts, doubt
        return family

    def tally(self) -> Tally:
        codes = np.flatnonzero(self._tally)
        return Tally(_value(codes), self._tally[codes])

    def add(self, pvalues: np.ndarray) -> None:
        np.add.at(self._tally, _code(pvalues[~np.isnan(pvalues)]), 1)
        self._table = None

    def add_largest(self, counts: np.ndarray) -> None:
        """Add so many of each of the `largest_pvalues`."""
        self._tally[::-1][: counts.size] += counts
        self._table = None

    def add_bounded(self, bound: float, count: int, smallest: int) -> None:
        """Add ``count`` p-values that are at most ``bound``, and so many of the `SMALLEST`."""
        np.add.at(self._tally, _code(np.array([bound, SMALLEST])), [count, smallest])
        self._table, self.doubt = None, Doubt(max(self.doubt.under, bound * bool(count)))

    def multiplier(self, size: int) -> float:
        """m, for a family of this size. Benjamini and Yekutieli (2001) multiply it by 1 + 1/2 +
        ... + 1/m."""
        harmonic = scipy.special.digamma(size + 1) + np.euler_gamma if self._method == "by" else 1
        return float(size * harmonic)

    def _adjusted(self) -> np.ndarray:
        """The q-value of each code: the least m p / rank from it on, among m p-values (Benjamini
        and Hochberg, 1995)."""
        if self._table is None:
            codes = np.flatnonzero(self._tally)
            ranks = np.cumsum(self._tally[codes])
            size = self.multiplier(ranks.max(initial=0))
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
