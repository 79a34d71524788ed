"""Chooses the plain, the calibrated conditional or the paper's tester for a set of columns."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._base.options import Options
from jaxmrit._base.threads import Once
from jaxmrit._data.columns import Column, shared_rows
from jaxmrit._data.composition import Scale
from jaxmrit._data.pairs import Rectangle
from jaxmrit._data.request import Request
from jaxmrit._data.subjects import subjects_of, without_subjects
from jaxmrit._devices.launcher import Launcher
from jaxmrit._testers.conditional import calibrated, paper
from jaxmrit._testers.conditional.conditions import MOST_INDICATORS, informative
from jaxmrit._testers.conditional.features import is_narrow
from jaxmrit._testers.interface import Detail, Setting, Tester
from jaxmrit._testers.kinds import BINS, bins_needed
from jaxmrit._testers.plain import PlainTester
from jaxmrit._testers.records import MISSING_VALUES, TOO_FEW_ROWS, new_records, set_status
from jaxmrit._testers.shares import DominantApart
from jaxmrit._testers.subjects.tester import SubjectTester


def check_feasible(columns: Sequence[Column], given: Sequence[Column], options: Options) -> None:
    """Raise ValueError, before any work, if the test would exceed a limit on its size."""
    has_subjects, given = bool(subjects_of(given)), informative(without_subjects(given))
    if given and options.rules.slices:
        paper.check_feasible(columns, given, options)
        return
    bins_needed(columns, options)
    if (
        has_subjects
        and (levels := sum(c.levels.size for c in given if c.unordered)) > MOST_INDICATORS
    ):
        raise ValueError(
            f"with subject, the categories in given may have {MOST_INDICATORS:,} levels in all, "
            f"got {levels:,}; if one groups the subjects, such as a family, pass it as the subject"
        )
    if given or options.lags:
        calibrated.check_feasible(given, columns[0].rows, options.lags)


def like_together(request: Request) -> np.ndarray:
    """An order of the columns in which those that share kernels are together, and so fill tiles.

    The two sides of a request stay apart.
    """
    columns, sides = request.columns, np.zeros(len(request.columns), bool)
    if isinstance(request.pairs, Rectangle):
        sides[request.pairs.first :] = True
    if request.given:
        return np.lexsort((~np.array(list(map(is_narrow, columns))), sides))
    kinds = [(c.levels.size > BINS[0], c.unordered, c.complete) for c in columns]
    return np.lexsort((*np.transpose(kinds), sides))


def make_tester(
    columns: Sequence[Column],
    given: Sequence[Column],
    options: Options,
    launcher: Launcher,
    check_confounding: bool = True,
) -> Tester:
    for scale in (each for each in given if isinstance(each, Scale)):
        if sum(column.name in scale.dominant for column in columns) > 1:
            make = partial(make_tester, check_confounding=check_confounding)
            return DominantApart(columns, given, options, launcher, scale, make)
    if subjects := subjects_of(given):
        return SubjectTester(columns, given[1:], options, launcher, subjects, make_tester)
    if options.lags or (not options.rules.slices and informative(shared_rows(given))):
        return calibrated.ConditionalTester(columns, given, options, launcher, check_confounding)
    if not all(column.complete for column in given):
        return _ByRows(columns, given, options, launcher)
    if not informative(given):
        return PlainTester(columns, options, launcher)
    if not all(column.complete for column in columns):
        return _ByRows(columns, given, options, launcher)
    return paper.PaperTester(columns, given, options, launcher)


@dataclass(eq=False)
class _ByRows(Setting):
    """Tests each pair on just the rows where both columns and all the conditions have values."""

    def __post_init__(self) -> None:
        self._rows = np.logical_and.reduce([column.ranks != MISSING for column in self.given])
        self._present = np.array(
            [(column.ranks != MISSING) & self._rows for column in self.columns]
        )
        self._full = np.flatnonzero(self._present.sum(1) == self._rows.sum())
        self._main: Once[Tester] = Once()

    def _tester(self, indices: np.ndarray, rows: np.ndarray) -> Tester:
        kept = np.flatnonzero(rows)
        columns = [self.columns[index].subset(kept) for index in indices]
        given = [column.subset(kept) for column in self.given]
        return make_tester(columns, given, self.options, self.launcher)

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        records = new_records(i, j)
        groups = defaultdict(list)
        for pair, (a, b) in enumerate(zip(i, j, strict=True)):
            groups[np.packbits(self._present[a] & self._present[b]).tobytes()].append(pair)
        for members in map(np.array, groups.values()):
            rows = self._present[i[members[0]]] & self._present[j[members[0]]]
            records["n"][members] = rows.sum()
            if self.options.nan_policy == "propagate" and not rows.all():
                set_status(records, members, MISSING_VALUES, self.options.pvalue)
                continue
            if rows.sum() < MIN_ROWS:
                set_status(records, members, TOO_FEW_ROWS, self.options.pvalue)
                continue
            if rows.sum() == self._rows.sum():
                indices = self._full
                tester = self._main.get(lambda: self._tester(self._full, self._rows))
            else:
                indices = np.union1d(i[members], j[members])
                tester = self._tester(indices, rows)
            records[members] = tester.records(
                *(np.searchsorted(indices, k[members]) for k in (i, j))
            )
        records["i"], records["j"] = i, j
        return records

    def detail(self, i: int, j: int) -> Detail:
        rows = self._present[i] & self._present[j]
        refused = self.options.nan_policy == "propagate" and not rows.all()
        if refused or rows.sum() < MIN_ROWS:
            x, y, *_ = shared_rows([self.columns[i], self.columns[j], *self.given])
            return Detail.without_grid(self.records(np.array([i]), np.array([j]))[0], x, y)
        detail = self._tester(np.array([i, j]), rows).detail(0, 1)
        return detail._replace(rows=np.flatnonzero(rows)[detail.rows])
