"""A column's values as the few states of a table, and back."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._data.columns import Column

# Tuned against benchmarks/networks.py.
MAX_CELLS = 2**20
"""The most cells that one node's table may have."""
_MOST_VALUES = 10
"""A numeric column with more values is cut into bins."""
_PIECES = 0.4
"""A column's histogram has rows ** this many pieces, between the usual cube and square roots."""


def is_binned(column: Column) -> bool:
    return not column.labelled and column.levels.size > _MOST_VALUES


def fewest_states(column: Column) -> int:
    return 2 if is_binned(column) else max(column.levels.size, 1)


def _numbers(levels: np.ndarray) -> np.ndarray:
    if levels.dtype.kind in "mM":
        levels = levels.astype(f"{levels.dtype.kind}8[us]").astype(np.int64)
    return levels.astype(np.float64)


class States:
    """The states of one column. ``cuts`` are the highest ranks of its bins, but for the last."""

    def __init__(self, column: Column, cuts: np.ndarray) -> None:
        self.name, self.binned, self.unordered = column.name, is_binned(column), column.unordered
        self._levels, self._tally = column.levels, column.tally
        self.cuts = cuts if self.binned else np.arange(self._tally.size - 1)
        self.size = self.cuts.size + 1

    @cached_property
    def _gaps(self) -> np.ndarray:
        """The midpoints between adjacent values, and one mirrored beyond each end value."""
        values = _numbers(self._levels)
        finite = values[np.isfinite(values)]
        values = values.clip(2 * finite[0] - finite[1], 2 * finite[-1] - finite[-2])
        inner = values[1:] / 2 + values[:-1] / 2
        return np.concatenate([[2 * values[0] - inner[0]], inner, [2 * values[-1] - inner[-1]]])

    @property
    def boundaries(self) -> np.ndarray | None:
        if not self.binned:
            return None
        points, kind = self._gaps[self.cuts + 1], self._levels.dtype.kind
        return points.astype(np.int64).astype(f"{kind}8[us]") if kind in "mM" else points

    @cached_property
    def labels(self) -> tuple[Any, ...]:
        """The levels, or the bins with enough digits to tell them apart."""
        points = self.boundaries
        if points is None:
            levels = self._levels
            return tuple(levels if levels.dtype.kind in "mM" else levels.tolist()) or ("missing",)
        for digits in range(3, 18):
            ends = [f"{p:.{digits}g}" if isinstance(p, float) else str(p) for p in points.tolist()]
            if len(set(ends)) == len(ends):
                break
        # Brackets, commas and spaces would break the files that pgmpy writes.
        return tuple(f"{a}_to_{b}" for a, b in zip(["min", *ends], [*ends, "max"], strict=True))

    def code(self, column: Column) -> np.ndarray:
        """The state of each row of new data, or -1 for a gap or a level never seen."""
        if self.binned and column.levels.size:
            kinds = {column.levels.dtype.kind, self._levels.dtype.kind}
            if column.labelled or (len(kinds) > 1 and kinds & set("mM")):
                raise ValueError(
                    f"column {self.name!r} held {self._levels.dtype}, got {column.levels[0]!r}"
                )
            states = np.searchsorted(self._gaps[self.cuts + 1], _numbers(column.levels))
        else:
            known = {level: state for state, level in enumerate(self._levels)}
            states = np.array([known.get(level, -1) for level in column.levels], int)
            if (states < 0).any():
                new = column.levels[states < 0].tolist()[0]
                note(f"column {self.name!r} has values like {new!r} that are new, taken as missing")
        return column.by_row(states, -1)

    def log_density(self, column: Column) -> np.ndarray:
        """Each value's log density within its bin, by the column's histogram with heavy tails."""
        if not self.binned:
            return np.zeros(column.rows)
        below = np.append(0, np.cumsum(self._tally))
        n, bins = below[-1], np.concatenate([[0], self.cuts + 1, [below.size - 1]])
        ends = np.union1d(bins, np.searchsorted(below, np.linspace(0, n, 2 + int(n**_PIECES))))
        knots, values = self._gaps[ends], _numbers(column.levels)
        # Each tail weighs as much as one more row of the outermost bin.
        masses = np.concatenate([[1], np.diff(below[ends]), [1]])
        sizes = np.diff(below[bins]) + np.bincount([0, self.cuts.size])
        piece = np.searchsorted(knots, values)
        scale = (knots[-1] - knots[0]) / 8
        beyond = np.minimum(
            np.maximum(knots[0] - values, values - knots[-1]).clip(0) / scale, 1e150
        )
        widths = np.concatenate([[scale], np.diff(knots), [scale]]).clip(1e-300)
        state = np.searchsorted(self._gaps[self.cuts + 1], values)
        found = np.log(masses[piece] / sizes[state] / widths[piece]) - 2 * np.log1p(beyond)
        return column.by_row(found)

    def draw(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws a seen value in each state. A float seen once is jittered toward its neighbours."""
        if not self._levels.size:
            return np.full(states.size, np.nan)
        below = np.append(0, np.cumsum(self._tally))
        ends = below[np.concatenate([[0], self.cuts + 1, [-1]]).astype(int)]
        level = np.searchsorted(below, rng.integers(ends[states], ends[states + 1]), "right") - 1
        values = self._levels[level]
        is_float = self.binned and values.dtype.kind == "f"
        if is_float and (self._levels[np.isfinite(self._levels)] % 1).any():
            inner = (self._tally[level] == 1) & (level > 0) & (level < self._tally.size - 1)
            values = np.where(inner, rng.uniform(self._gaps[level], self._gaps[level + 1]), values)
        return np.asarray(values)
