"""The questions that a selection asks about its target: tests, cheap regressions, and limits."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._base.options import Options, RunOptions
from jaxmrit._base.threads import ordered_map
from jaxmrit._data.columns import Column, present
from jaxmrit._data.halves import halves
from jaxmrit._data.pairs import Rectangle
from jaxmrit._data.request import Request
from jaxmrit._data.subjects import subjects_of, without_subjects
from jaxmrit._devices.launcher import Launcher
from jaxmrit._screening.gather import screen
from jaxmrit._screening.progress import Bar
from jaxmrit._testers.conditional.additive import Additive
from jaxmrit._testers.conditional.conditions import split, strata_of
from jaxmrit._testers.conditional.regression import column_bytes
from jaxmrit._testers.conditional.residuals import with_lags
from jaxmrit._testers.factory import check_feasible
from jaxmrit._testers.records import RECORD, strongest

# Tuned against benchmarks/selection.py.
_FREE_SHARE = 0.25
"""Nothing is tested given columns whose gaps and strata leave less than this share of the rows."""
MOST_TRIED = 100
"""The most columns that an additive regression chooses among, and that are tried as stand-ins."""
_OVERLAP, _SLACK = 0.3, 3.0
"""The least `Additive.overlaps` of a rival, and the nats by which its gain may fall short."""
TOO_MANY = "a test cannot take more conditions"
Indices = Sequence[int] | np.ndarray


class Regression(NamedTuple):
    """An `Additive` over some of a table's columns, which it takes by their index in the table."""

    additive: Additive
    position: dict[int, int]
    always: range
    """The positions of the conditions of every test. The target is at 0."""
    trust: float
    """The share of a gain that is believed: for repeated measures, the subjects over the rows."""

    def gains(self, held: Iterable[int]) -> dict[int, float]:
        """The nats that each column adds for the target. Rounding makes copies tie exactly."""
        found = (self.trust * self.additive.gains(0, self._positions(held))).round(3).tolist()
        return {index: found[at] for index, at in self.position.items()}

    def rivals(self, index: int, held: Sequence[int]) -> list[int]:
        """The columns that might take the place of one that is held: they have much in common
        with it beyond the others, and about half its gain or more."""
        others = without(held, index)
        gains = self.gains(others)
        shared = self.additive.overlaps(self.position[index], self._positions(others))
        alike = (k for k, at in self.position.items() if k not in held and shared[at] >= _OVERLAP)
        return [k for k in alike if gains[k] + _SLACK >= gains[index] / 2]

    def _positions(self, held: Iterable[int]) -> list[int]:
        return [*self.always, *(self.position[index] for index in held)]


@dataclass(eq=False)
class Target:
    """A ``column`` to explain by ``columns``, which are named by their indices."""

    columns: list[Column]
    column: Column
    given: list[Column]
    alpha: float
    options: Options
    run: RunOptions
    advance: Bar
    """Is told how many more tests are done."""

    def __post_init__(self) -> None:
        self.column = replace(self.column, previous=self.columns[0].previous)
        self.level = self.alpha / len(self.columns)
        """Bonferroni's level, at which a column passes."""
        self._launcher = Launcher.of(self.run)
        self._known: dict[Hashable, dict[int, np.void]] = {}
        self._subjects = self.given[: subjects_of(self.given) is not None]
        self._free = cache(self._free_rows)

    def afresh(self) -> "Target":
        """The same questions, with no answers kept and no progress shown."""
        return replace(self, advance=Bar())

    def close(self) -> None:
        """Start no more tests, on any thread."""
        self._launcher.close()

    def halves(self, count: int) -> Iterator["Target"]:
        """The same questions of halves of the rows. Each two halves in turn share no row."""
        rows = present([self.column, *self.given])
        return map(self._on_rows, halves(rows, count, self.options.seed, subjects_of(self.given)))

    def test(self, indices: Indices, held: Sequence[int]) -> np.ndarray:
        """The records of these columns against the target, given those ``held``."""
        known = self._known.setdefault(frozenset(held), {})
        if new := [index for index in indices if index not in known]:
            self._launcher.check_stop()
            found = self._screened(new, self.column, self._conditions(held), self.options)
            known.update(zip(new, found, strict=True))
        return np.array([known[index] for index in indices], RECORD)

    def test_each(self, indices: Sequence[int], chosen: Sequence[int]) -> np.ndarray:
        """The records of some of the ``chosen`` columns, each given the others."""
        threads = self._launcher.threads_for(2 * column_bytes(self.column.rows))
        found = ordered_map(lambda k: self.test([k], without(chosen, k))[0], indices, threads)
        return np.array(list(found), RECORD)

    def first_failing(self, indices: Sequence[int], chosen: Sequence[int]) -> int | None:
        """The first of some ``chosen`` columns that does not pass given the others."""
        for start in range(0, len(indices), step := self._launcher.workers):
            some = indices[start : start + step]
            passes = self.test_each(some, chosen)["pvalue"] <= self.level
            if not passes.all():
                return some[int(passes.argmin())]
        return None

    def hopeful(self, pvalue: float) -> list[int]:
        """The columns that reach this p-value before any is chosen, the strongest first."""
        found = self.test(range(len(self.columns)), [])
        return [k for k in strongest(found, found.size).tolist() if found["pvalue"][k] <= pvalue]

    def free_share(self, held: Sequence[int], crossed: bool = False) -> float:
        """The share of the rows to test on that the gaps and strata of these columns leave.

        With ``crossed``, that is as if no categories were ever added in place of being crossed.
        """
        return self._free(frozenset(held), crossed) / max(self._free(frozenset(), crossed), 1)

    def partners(self, index: int) -> list[int]:
        """The columns that are most closely related to this one."""
        every, plain = range(len(self.columns)), replace(self.options, lags=0)
        found = self._screened(every, self.columns[index], self._subjects, plain)
        return [
            k for k in strongest(found, MOST_TRIED).tolist() if found["pvalue"][k] <= self.level
        ]

    def regression(self, held: Sequence[int], others: Iterable[int]) -> Regression:
        """For the ``held`` columns and the first `MOST_TRIED` others, on the rows of a test."""
        indices = list(dict.fromkeys([*held, *others]))[: len(held) + MOST_TRIED]
        given = with_lags(self.column, without_subjects(self.given), self.options.lags)
        columns = [self.column, *given, *(self.columns[index] for index in indices)]
        rows = present(columns[: 1 + len(given) + len(held)])
        additive = Additive([each.recoded(rows) for each in columns], self._launcher, outcome=0)
        position = {index: at for at, index in enumerate(indices, 1 + len(given))}
        trust = min((each.levels.size / each.rows for each in self._subjects), default=1)
        return Regression(additive, position, range(1, 1 + len(given)), trust)

    def limit(self, chosen: Sequence[int]) -> str | None:
        """Why nothing can be tested given the ``chosen`` columns, if that is so."""
        if not chosen:
            return None
        if not self.is_feasible(chosen):
            return TOO_MANY
        if self.free_share(chosen) < _FREE_SHARE:
            return "their gaps or their combinations of levels leave too few rows to test on"
        return None

    def is_feasible(self, held: Sequence[int]) -> bool:
        try:
            check_feasible([self.column], self._conditions(held), self.options)
        except ValueError:
            return False
        return True

    def _on_rows(self, rows: np.ndarray) -> "Target":
        if self.options.lags:  # a row needs its past, so the others become gaps in a condition
            codes = np.full(self.column.rows, MISSING, np.int32)
            codes[rows] = 0
            return replace(self, given=[*self.given, Column("half", codes, np.zeros(1), True)])
        columns, given = ([c.recoded(rows) for c in each] for each in (self.columns, self.given))
        return replace(self, columns=columns, column=self.column.recoded(rows), given=given)

    def _conditions(self, held: Iterable[int]) -> list[Column]:
        return [*self.given, *(self.columns[index] for index in sorted(held))]

    def _screened(
        self, indices: Indices, other: Column, given: list[Column], options: Options
    ) -> np.ndarray:
        columns = [*(self.columns[index] for index in indices), other]
        request = Request(columns, Rectangle(len(indices), 1), given, len(indices))
        run = replace(self.run, progress=False)
        return screen(request, options, run, lambda r: self.advance(r.size), notes=False).records

    def _free_rows(self, held: Iterable[int], crossed: bool) -> int:
        """How many rows have the target and the conditions, less one for each stratum or level."""
        given = without_subjects(self._conditions(held))
        rows = present([self.column, *self._subjects, *given])
        found = split([column.subset(rows) for column in given], rows.size)
        if crossed and found.added:
            return int(rows.size - strata_of([*found.exact, *found.added], rows.size).max() - 1)
        added = sum(column.levels.size - 1 for column in found.added)
        return int(rows.size - np.unique(found.strata).size - added)


def without(chosen: Iterable[int], index: int) -> list[int]:
    return [each for each in chosen if each != index]
