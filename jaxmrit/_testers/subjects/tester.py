"""Pairs of columns whose rows are repeated measures of subjects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import jax
import numpy as np

from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._base.threads import Once, map_columns
from jaxmrit._data.columns import Column, present
from jaxmrit._data.encode import encode
from jaxmrit._data.rank_functions import midranks
from jaxmrit._data.subjects import Subjects
from jaxmrit._devices.batches import column_bucket
from jaxmrit._devices.blas import one_blas_thread
from jaxmrit._devices.launcher import Demand
from jaxmrit._devices.pairs import Batch, DeviceColumns, Test, run_pairs
from jaxmrit._devices.tiling import Tiling
from jaxmrit._kernel.evidence import subjects as kernel
from jaxmrit._kernel.evidence.rows import Stored
from jaxmrit._kernel.evidence.subjects import Held, K
from jaxmrit._testers.conditional.calibrated import to_records
from jaxmrit._testers.conditional.conditions import informative
from jaxmrit._testers.interface import Detail, Maker, Setting, Tester
from jaxmrit._testers.plain import PlainTester
from jaxmrit._testers.records import MISSING_VALUES, OK, TOO_FEW_ROWS, new_records, set_status
from jaxmrit._testers.subjects.design import Design
from jaxmrit._testers.subjects.functions import functions_of
from jaxmrit._testers.subjects.runs import Runs, chunk_for, memory

# Tuned against benchmarks/studies.py.
_TILING = Tiling(0.06, spare=True)
_CHEAP_CELLS = 2**15  # small tables are padded to this many rows times columns, to share kernels
_LEVELS = {"both": (True, True), "within": (True, False), "between": (False, True)}


@dataclass(eq=False)
class SubjectTester(Setting):
    """``given`` are the conditions beside the ``subjects``.

    Two columns that are fixed for each subject, given only such columns, are an ordinary table with
    a row for each subject. They get the test that ``ordinary`` makes.
    """

    subjects: Subjects
    ordinary: Maker

    def __post_init__(self) -> None:
        kept = present([self.subjects, *self.given])
        self._kept, self._subjects = kept, self.subjects.subset(kept)
        self._conditions = informative([column.subset(kept) for column in self.given])
        self._fixed = np.array([self._subjects.fixes(c.subset(kept)) for c in self.columns])
        is_ordinary = self.options.variation != "within"
        is_ordinary &= all(map(self._subjects.fixes, self._conditions))
        self._is_ordinary = self._fixed & is_ordinary
        self._unordered = np.array([column.unordered for column in self.columns])
        self._complete = np.array([column.complete for column in self.columns])
        self._complete &= kept.size == self.subjects.rows
        self._tester: Once[Tester] = Once()
        self._held: Once[tuple[DeviceColumns, Test]] = Once()

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        records, options = new_records(i, j), self.options
        if self._subjects.levels.size < 2 or self._kept.size < MIN_ROWS:
            set_status(records, np.arange(i.size), TOO_FEW_ROWS, options.pvalue)
            return records
        ordinary = self._is_ordinary[i] & self._is_ordinary[j]
        if ordinary.any():
            index = np.cumsum(self._is_ordinary, dtype=np.int32) - 1
            records[ordinary] = self._of_subjects().records(index[i[ordinary]], index[j[ordinary]])
        if not ordinary.all():
            (held, test), a, b = self._held.get(self._prepared), i[~ordinary], j[~ordinary]
            found = run_pairs(self.launcher, test, (held, held), (a, b))
            records[~ordinary] = to_records(a, b, found, options)
            records["confounded"][~ordinary] = False
        records["i"], records["j"] = i, j
        records["trend"][self._unordered[i] | self._unordered[j]] = np.nan
        if options.nan_policy == "propagate":
            gaps = ~(self._complete[i] & self._complete[j])
            set_status(records, gaps, MISSING_VALUES, options.pvalue)
        return records

    def _of_subjects(self) -> Tester:
        def collapsed(columns: Sequence[Column]) -> list[Column]:
            every = np.arange(self._subjects.levels.size)
            return [self._subjects.one_each(column).recoded(every) for column in columns]

        def make() -> Tester:
            fixed = [c.subset(self._kept) for c in compress(self.columns, self._is_ordinary)]
            options = replace(self.options, nan_policy="omit")
            given = collapsed(self._conditions)
            return self.ordinary(collapsed(fixed), given, options, self.launcher)

        return self._tester.get(make)

    def _prepared(self) -> tuple[DeviceColumns, Test]:
        launcher = self.launcher
        with one_blas_thread():
            design = Design(self.subjects, self.given)
        runs = Runs.of(design.sizes), Runs.of(np.array([design.sizes.size]))
        wanted = np.array(_LEVELS[self.options.variation])
        shared = launcher.put((runs[0].ends, wanted))

        def dispatch(batch: Batch) -> Any:
            columns, chunk = (batch.x, batch.y, *shared), chunk_for(launcher, batch.shape)
            return launcher.call(kernel.compare, columns, batch.pairs, chunk=chunk)

        each = 2 * (K + 2) * runs[0].size + 8 * (K + 1) * runs[1].size
        room = launcher.column_budget(self.columns) // each
        held = DeviceColumns(range(len(self.columns)), room, partial(self._send, design, runs))
        demand = Demand(0, partial(memory, run=max(each.length for each in runs)))
        return held, Test(dispatch, demand, _TILING)

    @one_blas_thread()
    def _send(self, design: Design, runs: tuple[Runs, Runs], indices: Sequence[int]) -> Any:
        def held(index: int) -> Held:
            found = functions_of(design.sorted(self.columns[index]), design, self._fixed[index])
            by_row = Stored(runs[0].laid_out(found.by_row, np.float16), ())
            margins = jax.tree.map(np.float32, found.margins)
            return Held(by_row, Stored(runs[1].laid_out(found.by_subject, np.float32), margins))

        columns = map_columns(held, indices, self._kept.size)
        columns += columns[:1] * (
            column_bucket(len(columns), _CHEAP_CELLS // runs[0].size) - len(columns)
        )
        return self.launcher.put(jax.tree.map(lambda *each: np.array(each), *columns))

    def detail(self, i: int, j: int) -> Detail:
        both = [self._subjects.one_each(self.columns[k].subset(self._kept)) for k in (i, j)]
        return self._drawn(i, j)._replace(subjects=present(both).size)

    def _drawn(self, i: int, j: int) -> Detail:
        """One pair, drawn as it was tested. Only an ordinary pair has rows to find regions in."""
        record, pair = self.records(np.array([i]), np.array([j]))[0], [i, j]
        if self._is_ordinary[pair].all() and record["status"] == OK:
            found = self._of_subjects().detail(*(np.cumsum(self._is_ordinary) - 1)[pair])
            first = self._kept[np.unique(self._subjects.ranks, return_index=True)[1]]
            return found._replace(record=record, rows=first[found.rows])
        own, how = [self.columns[k].subset(self._kept) for k in pair], dict[str, Any]()
        between = self.options.variation == "between" or self._fixed[pair].any()
        if self.options.variation == "within":
            how["residual"] = tuple(not column.unordered for column in own)
            own = [c if c.unordered else self._centred(c) for c in own]
        elif between and (self._fixed | ~self._unordered)[pair].all():
            how["averaged"] = tuple((~self._fixed[pair]).tolist())
            own = list(map(self._subjects.mean_of, own))
        rows = present(own)
        if not how:
            how["given"] = [column.subset(rows) for column in self._conditions]
        shown = [column.recoded(rows) for column in own]
        if record["status"] != OK or rows.size < MIN_ROWS:
            return Detail.without_grid(record, *shown)
        found = PlainTester(shown, replace(self.options, pvalue=False), self.launcher).detail(0, 1)
        trace = np.array([record["log_bayes_factor"]])
        return found._replace(record=record, rows=rows[:0], trace=trace, **how)

    def _centred(self, column: Column) -> Column:
        ranks = column.by_row(midranks(column.tally), np.nan)
        left = encode((ranks - self._subjects.means(ranks)[self._subjects.ranks]).round(9), None)
        return Column(column.name, left.ranks, midranks(left.tally)[: left.levels.size])
