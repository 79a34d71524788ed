"""Each column as a few orthonormal functions of the rows, on which curved relations are linear."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._data.columns import Column
from jaxmrit._data.rank_functions import curves, midranks, orthonormal
from jaxmrit._results.origin import Origin
from jaxmrit._testers.conditional.calibrated import check_feasible
from jaxmrit._testers.conditional.conditions import held_fixed
from jaxmrit._testers.conditional.residuals import Residual, in_parts, residuals

WEIGHTS = np.array([1, 0.5, 0.4, 0.3, 0.3, 0.2])
"""The standard deviation of each of an ordered column's `rank_functions`. More weight on the curves
would find more curved links, and lose straight ones among few rows (benchmarks/answers.py)."""
_MOST_CELLS, _FEWEST_ROWS, _MOST_ROWS = 2**25, 2048, 2**17
"""The rows are sampled down to this many features times rows, within these bounds. At the upper
one, a correlation has a standard error of 0.003."""


class Features:
    """The functions of ``columns``, less what the conditions explain.

    A column's array ``[K, N]`` is 0 on rows that it lacks. On the others its functions have mean 0,
    are uncorrelated, and have the `WEIGHTS` as their deviations, or 1 for a category's.
    """

    def __init__(self, origin: Origin) -> None:
        columns, lags = origin.request.columns, origin.options.lags
        given = held_fixed(origin.request.given, origin.options.variation)
        self.columns, self.given, self._lags = columns, given, lags
        self.launcher = origin.placement.launcher()
        if self.given or lags:
            check_feasible(self.given, columns[0].rows, lags)
        size = sum(c.levels.size if c.unordered else WEIGHTS.size for c in columns)
        rows, most = columns[0].rows, np.clip(_MOST_CELLS // max(size, 1), _FEWEST_ROWS, _MOST_ROWS)
        picked = np.sort(np.random.default_rng(0).choice(rows, min(most, rows), replace=False))
        self.sample: list[np.ndarray] = []
        """For each column, its array on the rows that are used to fit."""
        self.ranks: list[Column | None] = []
        """For each, its residual ranks if it has any. A report draws those."""
        for functions, ranks in self._computed(columns):
            self.sample.append(functions[:, picked])
            self.ranks.append(ranks)

    def on_all_rows(self, indices: Iterable[int]) -> Iterator[np.ndarray]:
        if self.sample[0].shape[1] == self.columns[0].rows:
            return (self.sample[index] for index in indices)
        return (each for each, _ in self._computed([self.columns[index] for index in indices]))

    def _computed(self, columns: Sequence[Column]) -> Iterator[tuple[np.ndarray, Column | None]]:
        if not (self.given or self._lags):
            yield from ((_plain(column), None) for column in columns)
            return
        for part in in_parts(columns):
            found = residuals(part, self.given, self._lags, self.launcher)
            yield from zip(
                map(_conditional, part, found), (left.ranks for left in found), strict=True
            )


def rank_functions(column: Column) -> np.ndarray:
    """Orthonormal z, (u - 1/2)^2, cos 3 pi u, cos 4 pi u, z^2 and cos 5 pi u, by row, for the
    mid-ranks u and their normal scores z. Any that repeats those before it is left out."""
    column = column.coarsened()
    line, *others, last = curves(midranks(column.tally), [3, 4, 5])
    return column.by_row(_independent(np.array([line, *others, line**2, last]), column.tally))


def _plain(column: Column) -> np.ndarray:
    if column.unordered:
        return column.by_row(_independent(np.eye(column.tally.size), column.tally))
    return _weighted(rank_functions(column))


def _conditional(column: Column, left: Residual) -> np.ndarray:
    if left.ranks is not None:
        return _plain(left.ranks)
    values = left.stored.values[:-1] if left.levels is None else left.levels.values
    found = _independent(values.astype(float), left.stored.values[-1] > 0)
    return found if column.unordered else _weighted(found)


def _weighted(functions: np.ndarray) -> np.ndarray:
    functions = functions[: WEIGHTS.size]
    return np.asarray(functions * WEIGHTS[: len(functions), None].astype(np.float32))


def _independent(functions: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The functions made `orthonormal`, without any that repeats those before it."""
    found, weights = orthonormal(functions, rows, MIN_ROWS)
    return found[weights.any(1)].astype(np.float32)
