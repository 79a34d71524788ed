"""What every tester offers: ``records`` for many pairs of columns, and ``detail`` for one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column
from jaxmrit._data.pairs import Square
from jaxmrit._devices.launcher import Launcher
from jaxmrit._devices.squares import Ask


class Detail(NamedTuple):
    """One pair's record, with the grid that its search found and the rows that it used."""

    record: np.void
    columns: tuple[Column, Column]
    """The two columns that the grid is drawn on, without the rows that were left out."""
    cuts: tuple[np.ndarray, np.ndarray]
    """For x and for y, the highest rank under each boundary of the grid."""
    trace: np.ndarray
    """The log Bayes factor at each step of the search."""
    rows: np.ndarray
    """The position in the data of each row of ``columns``."""
    groups: Column | None = None
    """The stratum of each row, for a test given categories."""
    residual: tuple[bool, bool] = (False, False)
    """Whether each column holds residual ranks rather than the data."""
    averaged: tuple[bool, bool] = (False, False)
    """Whether each holds the subjects' means."""
    subjects: int = 0
    """For repeated measures, the number of subjects that have both columns."""
    given: Sequence[Column] = ()
    """The conditions on these rows, if ``columns`` are shown as they are in spite of them."""

    def counts(self) -> np.ndarray:
        """The number of rows in each cell of the grid, with x along the first axis."""
        height, width = (cuts.size + 1 for cuts in self.cuts)
        a, b = (np.searchsorted(k, c.ranks) for k, c in zip(self.cuts, self.columns, strict=True))
        return np.bincount(a * width + b, minlength=height * width).reshape(height, width)

    @classmethod
    def without_grid(cls, record: np.void, x: Column, y: Column) -> "Detail":
        return cls(
            record, (x, y), (np.zeros(0, int), np.zeros(0, int)), np.zeros(0), np.zeros(0, int)
        )


class Bounded(NamedTuple):
    """Some pairs, with the searches put off that would probably change nothing in an answer."""

    records: np.ndarray
    guess: np.ndarray
    """NaN for an exact record. Any other has a lower bound for its evidence and an upper bound for
    its p-value, and this is a generous guess at the whole evidence."""
    dropped: int = 0
    """How many more pairs were tested, and found not to matter."""
    counts: np.ndarray | None = None
    """The `sifting.Totals.counts` of those."""


class Recorder(Protocol):
    """All that a screen needs of a tester: a record for each pair of columns ``(i[p], j[p])``."""

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray: ...


@dataclass(eq=False)
class Setting(ABC):
    """The constructor arguments that conditional testers share. ``given`` holds the conditions."""

    columns: Sequence[Column]
    given: Sequence[Column]
    options: Options
    launcher: Launcher

    @abstractmethod
    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray: ...

    def sift(self, square: Square, ask: Ask) -> Bounded:
        """With no bounds to go by, every record is exact."""
        records = self.records(*square.block()[:2])
        return Bounded(records, np.full(records.size, np.nan))


class Tester(Recorder, Protocol):
    def detail(self, i: int, j: int) -> Detail: ...

    def sift(self, square: Square, ask: Ask) -> Bounded: ...


Maker = Callable[[Sequence[Column], Sequence[Column], Options, Launcher], Tester]
"""Makes the tester of some columns, given some conditions."""


def highest_ranks(column: Column, rows_below: np.ndarray) -> np.ndarray:
    """Turn boundaries given as numbers of rows into the highest rank under each."""
    if column.unordered:
        return np.arange(column.levels.size - 1)
    inner = sorted({rows for rows in rows_below.tolist() if 0 < rows < column.rows})
    return np.bincount(column.ranks).cumsum().searchsorted(inner)
