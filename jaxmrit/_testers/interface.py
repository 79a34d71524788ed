"""What every tester offers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column
from jaxmrit._devices.launcher import Launcher


class Detail(NamedTuple):
    """One pair in full."""

    record: np.void
    columns: tuple[Column, Column]
    """What the grid is drawn on, without the rows that were left out."""
    cuts: tuple[np.ndarray, np.ndarray]
    """The highest rank under each boundary."""
    trace: np.ndarray
    """The log Bayes factor at each step."""
    rows: np.ndarray
    """Where in the data those rows are."""
    groups: Column | None = None
    """The slice of each row, for a test given categories."""
    residual: tuple[bool, bool] = (False, False)
    """Whether each column holds residual ranks rather than the data."""

    def counts(self) -> np.ndarray:
        """The rows in each cell of the grid."""
        height, width = (cuts.size + 1 for cuts in self.cuts)
        a, b = (np.searchsorted(k, c.ranks) for k, c in zip(self.cuts, self.columns, strict=True))
        return np.bincount(a * width + b, minlength=height * width).reshape(height, width)

    @classmethod
    def without_grid(cls, record: np.void, x: Column, y: Column) -> "Detail":
        return cls(
            record, (x, y), (np.zeros(0, int), np.zeros(0, int)), np.zeros(0), np.zeros(0, int)
        )


class Recorder(Protocol):
    """All that a screen needs of a tester."""

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray: ...


@dataclass(eq=False)
class Setting:
    """What a tester of ``columns`` given others is made from."""

    columns: Sequence[Column]
    given: Sequence[Column]
    options: Options
    launcher: Launcher


class Tester(Recorder, Protocol):
    def detail(self, i: int, j: int) -> Detail: ...


def highest_ranks(column: Column, rows_below: np.ndarray) -> np.ndarray:
    """Turn boundaries given as numbers of rows into the highest rank under each."""
    if column.unordered:
        return np.arange(column.levels.size - 1)
    inner = sorted({rows for rows in rows_below.tolist() if 0 < rows < column.rows})
    return np.bincount(column.ranks).cumsum().searchsorted(inner)
