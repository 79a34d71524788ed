"""Counts or shares of a whole: the scale that a row's values have in common, as a condition.

The values are not transformed. A pseudocount would make every zero a function of the depth, which a
test of any shape finds.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._data.columns import Column, Sparse
from jaxmrit._data.counts import is_whole, row_totals, values_of
from jaxmrit._data.encode import encode
from jaxmrit._data.hidden import noise_for

# Tuned against benchmarks/studies.py.
_PSEUDOCOUNT = 0.5
_STEPS = 4
_PRIOR_SQUARES = 2.0  # added to a regression's, so that a column of a few counts weighs little
_HEAVIEST = 0.75
"""No column weighs more in a row's scale than the one at this quantile of the weights."""
_DOMINANT, _SELDOM = 0.05, 0.05
"""A column is dominant if its mean share is at least the first, and it is 0 in under the second."""


@dataclass(frozen=True, eq=False)
class Scale(Column):
    """The logarithm of each row's scale, with the names of the columns that dominate the totals."""

    dominant: frozenset[Hashable] = frozenset()

    def plain(self) -> Column:
        return Column(self.name, self.stored, self.levels, previous=self.previous)

    def divided(self, column: Column) -> Column:
        ratios = encode(_with_gaps(column) / np.exp(_with_gaps(self)), column.name)
        return Column(column.name, ratios.stored, ratios.levels, previous=column.previous)


def scale_of(counts: Sequence[Column], name: str, seed: int, within_table: bool) -> Scale:
    """Only pairs ``within_table`` can have two dominant columns."""
    totals, found = row_totals(counts), encode(_row_scales(counts, seed), name)

    def dominates(column: Column) -> bool:
        shares = values_of(column)[totals > 0] / totals[totals > 0]
        return bool(shares.size and shares.mean() >= _DOMINANT and (shares == 0).mean() < _SELDOM)

    dominant = frozenset(column.name for column in counts if within_table and dominates(column))
    return Scale(name, found.stored, found.levels, dominant=dominant)


def _with_gaps(column: Column) -> np.ndarray:
    return column.by_row(column.levels.astype(np.float64), np.nan)


def as_counts(shares: Sequence[Column]) -> list[Column]:
    """Each row over its least positive value, which stands for one read. Counts are kept."""
    if all(map(is_whole, shares)):
        return list(shares)
    least = np.full(shares[0].rows, np.inf)
    for values in map(values_of, shares):
        least = np.where(values > 0, np.minimum(values, least), least)

    def divided(column: Column) -> Column:
        values = _with_gaps(column) / least
        values = values.astype(np.float32)  # so that two reads are the same number in any row
        if isinstance(column.stored, Sparse):
            indices = np.flatnonzero(values)
            return encode(Sparse(values.size, indices, values[indices]), column.name)
        return encode(values, column.name)

    return list(map(divided, shares))


def _row_scales(counts: Sequence[Column], seed: int) -> np.ndarray:
    """The logarithm of the factor that all of a row's counts share. NaN for a row with none.

    It starts as the mean of log(count + 1/2). Each column's logarithm where it is positive, and
    whether it is, are then regressed on it in turn, and weighted by their slope over their noise
    (Bartlett, 1937). So a zero counts as far as zeros follow the scale, and not if a taxon is just
    absent. Given their mean, columns look opposed. Adding a draw of its own error undoes that.
    """
    scales = sum((np.log(values_of(column) + _PSEUDOCOUNT) for column in counts), np.zeros(1))
    scales, variances = scales / len(counts), np.zeros(1)
    for _ in range(_STEPS):
        scales, variances = _refined(counts, scales - scales.mean())
    drawn = scales + variances**0.5 * noise_for(scales[None], seed)[0]
    return np.where(row_totals(counts) > 0, drawn, np.nan).astype(np.float32)


class _Line(NamedTuple):
    intercept: float
    slope: float
    noise: float

    @classmethod
    def of(cls, values: np.ndarray, scales: np.ndarray) -> "_Line":
        """No count grows faster than the scale, or falls with it."""
        x, y = scales - scales.mean(), values - values.mean()
        slope = min(max(x @ y / max(x @ x, 1e-9), 0), 1)
        noise = (((y - slope * x) ** 2).sum() + _PRIOR_SQUARES) / x.size
        return cls(values.mean() - slope * scales.mean(), slope, noise)


def _refined(counts: Sequence[Column], scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A better estimate of the scales, and the variance of its error in each row."""

    def signs() -> Iterator[tuple[Any, np.ndarray]]:
        """Rows, and values there. Each column gives its logarithms, and then its presence."""
        for values in map(values_of, counts):
            if (rows := np.flatnonzero(values)).size:
                yield rows, np.log(values[rows])
                yield slice(None), (values > 0).astype(float)

    lines = [_Line.of(values, scales[rows]) for rows, values in signs()]
    weights = np.array([line.slope / line.noise for line in lines])
    if not weights[::2].any():
        return scales, np.zeros(1)
    weights[::2] = weights[::2].clip(max=np.quantile(weights[::2][weights[::2] > 0], _HEAVIEST))
    total, precision, variance = np.zeros((3, scales.size))
    for (rows, values), line, weight in zip(signs(), lines, weights, strict=True):
        total[rows] += weight * (values - line.intercept)
        precision[rows] += weight * line.slope
        variance[rows] += weight**2 * line.noise
    precision = np.where(precision > 0, precision, np.inf)
    return total / precision, variance / precision**2
