"""How many more points each cell of a grid holds than it would if its columns were unrelated."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._data.columns import Column, present
from jaxmrit._data.rank_functions import curves, midranks
from jaxmrit._testers.conditional.conditions import split

FEW_LEVELS, MOST_CELLS = 12, 40
"""The most values of a number that each get a tick, and of a category that each get a cell."""
_MOST_BINS, _ROWS_A_CELL, _ROWS_A_TERM = 6, 8, 10


def even_cuts(column: Column) -> np.ndarray:
    """The highest rank under each boundary, for intervals with about equally many rows."""
    tally = column.tally[: column.levels.size]
    if column.unordered or tally.size <= min(_MOST_BINS + 2, tally.sum() / _ROWS_A_CELL):
        return np.arange(tally.size - 1 if tally.size <= MOST_CELLS else 0)
    bins = np.clip(int((tally.sum() / _ROWS_A_CELL) ** 0.5), 2, _MOST_BINS)
    return np.flatnonzero(np.diff((midranks(tally) * bins).astype(int)))


class Conditions:
    """Least squares on strata and on curves of the numeric conditions, for a picture alone."""

    def __init__(self, given: Sequence[Column]) -> None:
        self._rows = present(given)
        found = split([column.subset(self._rows) for column in given], self._rows.size)
        self._strata = np.unique(found.strata, return_inverse=True)[1]
        terms = [c.by_row(curves(midranks(c.tally), [3, 4])) for c in found.numeric]
        design = [each[k] for k in range(4) for each in terms][: self._rows.size // _ROWS_A_TERM]
        design += [c.ranks == level for c in found.added for level in range(c.levels.size)]
        centred = self._centred(np.array(design, float).reshape(len(design), self._rows.size))
        _, sizes, basis = np.linalg.svd(centred, full_matrices=False)
        self._basis = basis[sizes > 1e-6]

    def _centred(self, values: np.ndarray) -> np.ndarray:
        sizes = np.bincount(self._strata)
        means = [(np.bincount(self._strata, each) / sizes)[self._strata] for each in values]
        return np.asarray(values - np.reshape(means, values.shape))

    def removed_from(self, inside: np.ndarray) -> np.ndarray:
        """What is left of ``inside[bins, N]``. A gap counts as an average row, and is left 0."""
        own = inside[:, self._rows]
        known, left = own.any(0), np.zeros_like(inside)
        own = self._centred((own - own.sum(1, keepdims=True) / max(known.sum(), 1)) * known)
        left[:, self._rows] = (own - own @ self._basis.T @ self._basis) * known
        return left

    def has(self, rows: int) -> np.ndarray:
        return np.isin(np.arange(rows), self._rows)


class Binned(NamedTuple):
    inside: np.ndarray
    """``[..., bins, N]``: whether each row is in each bin."""
    left: np.ndarray | None
    """The same, less what any conditions explain."""

    @classmethod
    def of(cls, column: Column, cuts: np.ndarray, given: Conditions | None = None) -> "Binned":
        known = (column.ranks != MISSING) & (given.has(column.rows) if given else True)
        inside = (np.searchsorted(cuts, column.ranks) == np.arange(cuts.size + 1)[:, None]) & known
        inside = inside.astype(np.float32)
        return cls(inside, given.removed_from(inside) if given else None)


def pearson(counts: np.ndarray) -> np.ndarray:
    """Pearson's (1900) residual of each cell: (count - expected) / sqrt(expected)."""
    rows = np.maximum(counts.sum((-1, -2), keepdims=True), 1)
    expected = counts.sum(-1, keepdims=True) * counts.sum(-2, keepdims=True) / rows
    return np.asarray((counts - expected) / np.sqrt(np.maximum(expected, 1e-9)))


def excess(x: Binned, y: Binned) -> np.ndarray:
    """`pearson`. Given conditions, count - expected sums the products of what those leave."""
    counts = (x.inside @ y.inside.swapaxes(-1, -2)).astype(float)
    if x.left is None or y.left is None:
        return pearson(counts)
    rows = np.maximum(counts.sum((-1, -2), keepdims=True), 1)
    a, b = (one.left @ other.inside.sum(-2)[..., None] for one, other in ((x, y), (y, x)))
    beyond = x.left @ y.left.swapaxes(-1, -2) - a * b.swapaxes(-1, -2) / rows
    return np.asarray(beyond / np.sqrt(np.maximum(counts - beyond, 1)))


def reach(deviations: np.ndarray) -> np.ndarray:
    """The excess that gets the darkest shade. Chance alone stays pale."""
    return np.asarray(np.maximum(np.abs(deviations).max((-1, -2), keepdims=True, initial=0), 4.0))
