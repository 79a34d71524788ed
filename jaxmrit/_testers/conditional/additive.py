"""An additive regression that is extended, not fitted afresh, as its conditions change.

It takes a millisecond to ask what every column would add. That says which conditional tests are
worth running. It is no test itself: its numbers assume sums of effects, and an even spread.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy

from jaxmrit._data.columns import Column
from jaxmrit._data.rank_functions import gram_schmidt, midranks, normal_scores
from jaxmrit._devices.batches import pad
from jaxmrit._devices.launcher import Launcher, fetch
from jaxmrit._kernel.regression import sweeps
from jaxmrit._kernel.regression.sweeps import TERMS
from jaxmrit._testers.conditional.features import folded, tamer_first

# Tuned against benchmarks/networks.py and benchmarks/selection.py.
_STRETCH = 1.5
"""The cosine terms span this many times a column's spread, so that its tails are not flattened."""
_REPEATED = 1e-6
"""A function that keeps under this share of its mean square only repeats those before it."""
_RIDGE = 1e-5
"""Added to each term's variance: above float32's error, so that a copy can be swept in too."""
_PENALTY = 1.5
"""The nats that each coefficient has to earn."""
_MOST_BLOCKS = 4
"""A category has an indicator for each level, up to this many blocks of them."""
_FEWEST_BLOCKS, _RUN = 64, 1024
"""Blocks are padded to this many, times a power of two. Rows are added a run at a time."""


def orthonormal_terms(functions: np.ndarray, tally: np.ndarray) -> np.ndarray:
    """Gram-Schmidt on ``[F, levels]``, to mean 0 and variance 1 over the rows. Repeats become 0."""
    return gram_schmidt(functions, tally, _REPEATED)[0]


def terms(column: Column, size: int = TERMS) -> np.ndarray:
    """``[size, levels]``, centred: the two scales of `tamer_first`, then, of the
    first, cos(k pi Phi(x / 1.5)) for k = 2, 1, 3 to 6. Labels give indicators of all groups but the
    rarest."""
    tally = column.tally
    found = np.zeros((size, tally.size))
    if column.levels.size < 2:
        return found
    if column.unordered:
        groups = folded(column, size + 1)
        common = np.argsort(-np.bincount(groups, tally), kind="stable")[:-1]
        found[: common.size] = groups == common[:, None]
    else:
        first, second = tamer_first(column)
        waves = np.cos(np.outer([2, 1, 3, 4, 5, 6], np.pi * scipy.special.ndtr(first / _STRETCH)))
        found[:] = first, second, *waves
    return np.asarray(found - np.average(found, 1, tally)[:, None])


class Additive:
    """Regressions among ``columns``, which are named by their indices. A gap counts as the mean.

    ``outcome`` is the index of a column that will only be explained. If it is ordered, that means
    its normal scores. Not safe to share between threads.
    """

    def __init__(
        self, columns: Sequence[Column], launcher: Launcher, outcome: int | None = None
    ) -> None:
        self._launcher, self._rows, self._held = launcher, columns[0].rows, set[int]()
        columns = [column.coarsened() for column in columns]
        tables = [_table(column, k == outcome) for k, column in enumerate(columns)]
        self._owner = np.repeat(np.arange(len(columns)), [len(each) // TERMS for each in tables])
        self._used = np.concatenate([each.any(1) for each in tables]).reshape(-1, TERMS)
        self._blocks = max(_FEWEST_BLOCKS, 1 << (self._owner.size - 1).bit_length())
        size = self._blocks * TERMS
        sums, ranks = _RIDGE * self._rows * np.eye(size), [column.ranks for column in columns]
        for start in range(0, self._rows, _RUN):
            values = [
                table.take(each[start : start + _RUN], 1, mode="clip")
                for table, each in zip(tables, ranks, strict=True)
            ]
            run = pad(np.concatenate(values), (size, _RUN))
            sums = launcher.call_whole(sweeps.add_rows, sums, run)
        self._swept = sums

    def free_rows(self, given: Iterable[int]) -> int:
        """The rows less the coefficients."""
        return self._rows - 1 - int(self._used[np.isin(self._owner, list(given))].sum())

    def gains(self, response: int, given: Iterable[int]) -> np.ndarray:
        """The nats that each column adds to the others of ``given``, less its penalties.

        That is half of Rao's (1948) score statistic, for as many of its first terms as pay.
        """
        given, total = set(given), np.zeros(self._owner.size)
        for block, squares in self._squares(response, given):
            nats = self.free_rows(given) * squares.sum(2) / 2 - _PENALTY * self._used[block].sum()
            total += nats.cumsum(1).max(1).clip(0)
        return np.bincount(self._owner, total)

    def overlaps(self, response: int, given: Iterable[int]) -> np.ndarray:
        """Each column's squared partial canonical correlations with ``response``, summed."""
        found = sum(squares.sum((1, 2)) for _, squares in self._squares(response, set(given)))
        return np.bincount(self._owner, found)

    def _squares(self, response: int, given: set[int]) -> Iterable[tuple[int, np.ndarray]]:
        call = self._launcher.call_whole
        for sign, moved in ((-1, self._held - given), (1, given - self._held)):
            for block in np.flatnonzero(np.isin(self._owner, list(moved))).tolist():
                self._swept = call(sweeps.sweep, self._swept, np.int32(block), np.float64(sign))
        self._held, inside = given, pad(np.isin(self._owner, list(given)), (self._blocks,))
        for block in np.flatnonzero(self._owner == response).tolist():
            found = fetch(call(sweeps.partial_squares, self._swept, inside, np.int32(block)))
            yield block, found[: self._owner.size]


def _table(column: Column, is_outcome: bool) -> np.ndarray:
    """``[blocks * TERMS, levels + 1]``: orthonormal terms, and zeros for a gap."""
    blocks = -(-(column.levels.size - 1) // TERMS) if column.unordered else 1
    found = terms(column, TERMS * min(max(blocks, 1), _MOST_BLOCKS))
    if is_outcome and not column.unordered:
        found[0], found[1:] = normal_scores(midranks(column.tally)), 0
    return np.pad(orthonormal_terms(found, column.tally), ((0, 0), (0, 1))).astype(np.float32)
