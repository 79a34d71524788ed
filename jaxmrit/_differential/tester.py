"""Pairs of columns, each ranked or regressed within every group, compared between the groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxmrit._data.columns import Column, present
from jaxmrit._devices.batches import bucket, column_bucket, pad
from jaxmrit._devices.launcher import Demand, Shape
from jaxmrit._devices.pairs import Batch, DeviceColumns, Test, run_pairs
from jaxmrit._devices.tiling import Tiling
from jaxmrit._differential import functions, kernel
from jaxmrit._differential.influence import STORED
from jaxmrit._differential.kernel import Margins, Tuning
from jaxmrit._kernel.evidence import terms
from jaxmrit._kernel.evidence.rows import RUN, Stored
from jaxmrit._pvalues.fdr import round_up
from jaxmrit._testers.conditional.conditions import informative
from jaxmrit._testers.conditional.residuals import in_parts, residuals
from jaxmrit._testers.interface import Setting
from jaxmrit._testers.records import (
    CONSTANT,
    MISSING_VALUES,
    TOO_FEW_ROWS,
    new_records,
    on_own_rows,
    set_status,
)

TILING = Tiling(0.1, spare=True)
_FUNCTIONS, _SUMS = 53, 236
"""How many functions of one column `influence.factors` makes, and how many sums for a pair."""
_TUNED = Tuning()
_GAPS_MATTER = 2.0
"""Up to this `Compared.from_gaps` p-values stay valid: see gaps in benchmarks/differences.py."""
_NOTABLE = 0.1
"""A larger p-value makes no discovery, and is not worth a second test."""
_PAIRS_AT_ONCE, _CELLS_AT_ONCE = 512, 2**19
"""Limits on the pairs tested again at once, and on pairs x rows: each brings two new columns."""


def group_rows(groups: Column) -> list[np.ndarray]:
    return [np.flatnonzero(groups.ranks == level) for level in range(groups.levels.size)]


@dataclass(eq=False)
class DifferenceTester(Setting):
    """Tests whether each pair's relation differs between ``groups``. Rows are stored group by
    group, in runs: the equal batches that `over_rows` sums. No run holds two groups."""

    groups: Column

    def __post_init__(self) -> None:
        columns, launcher, self._rows = self.columns, self.launcher, group_rows(self.groups)
        sizes = np.array([each.size for each in self._rows])
        self._run = int(np.clip(2 ** np.floor(np.log2(sizes.mean() / 1.5)), 32, RUN))
        runs = -(-sizes // self._run)
        self._starts = (np.cumsum(runs) - runs) * self._run
        of_run = np.repeat(np.arange(sizes.size, dtype=np.int32), runs)
        self._group_of_run = launcher.put(pad(of_run, (bucket(of_run.size, 2),)))
        rows = present([self.groups])
        self._complete = np.array([column.subset(rows).complete for column in columns])
        self._complete &= all(column.subset(rows).complete for column in self.given)

        stored = [each for part in in_parts(columns) for each in self._stored(part)]
        room = launcher.column_budget(columns) // stored[0].values.nbytes
        self._on_device = DeviceColumns(stored, room, self._send)

    def _stored(self, columns: Sequence[Column]) -> list[Stored]:
        ordered = list(map(functions.ordered, columns))
        parts = [[column.subset(rows) for column in ordered] for rows in self._rows]
        within, found = list(map(self._within, parts, self._rows)), []
        for index, column in enumerate(columns):
            values, overlaps, finer, inflation = zip(*(each[index] for each in within), strict=True)
            overlap = functions.with_counting_noise([p[index] for p in parts], np.array(overlaps))
            rows = [np.count_nonzero(each[-1]) for each in values]
            numbers = (np.array(each, np.float32) for each in (overlap, finer, inflation, rows))
            margins = Margins._make([*numbers, not column.unordered])
            found.append(Stored(self._in_runs(values), margins))
        return found

    def _within(self, columns: list[Column], rows: np.ndarray) -> list[functions.Within]:
        given = [column.subset(rows) for column in self.given]
        if not informative(given) and all(column.complete for column in given):
            return list(map(functions.plain, columns))
        left = residuals(columns, given, 0, self.launcher)
        return list(map(functions.conditional, columns, left))

    def _in_runs(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """``[runs, STORED, run]``, from ``[STORED, N]`` for each group."""
        whole = np.zeros((STORED, self._group_of_run.size * self._run), np.float16)
        for start, each in zip(self._starts, values, strict=True):
            whole[:, start : start + each.shape[1]] = each
        return whole.reshape(STORED, -1, self._run).swapaxes(0, 1)

    def _send(self, some: Sequence[Stored]) -> Any:
        size = column_bucket(len(some), min(32, _CELLS_AT_ONCE // self.groups.rows))
        padded = [*some, *[some[0]] * (size - len(some))]
        return self.launcher.put(jax.tree.map(lambda *each: np.array(each), *padded))

    def _memory(self, shape: Shape) -> int:
        """A tile's bytes, at 24 for each function value and sum: see benchmarks/compiled.py."""
        sums = shape.tile_size * (1 + len(self._rows)) * _SUMS
        return 24 * shape.tile_size * (_FUNCTIONS * self._run + sums)

    def records(self, i: np.ndarray, j: np.ndarray, tuning: Tuning = _TUNED) -> np.ndarray:
        """A pair whose gaps could explain a small p-value is tested again on the rows it shares."""
        records, from_gaps = self._compare(i, j, tuning)
        again = np.flatnonzero((from_gaps > _GAPS_MATTER) & (records["pvalue"] <= _NOTABLE))

        def test(columns: list[Column], i: np.ndarray, j: np.ndarray) -> np.ndarray:
            return replace(self, columns=columns)._compare(i, j, tuning)[0]  # noqa: SLF001

        at_once = min(_PAIRS_AT_ONCE, _CELLS_AT_ONCE // self.groups.rows)
        records[again] = on_own_rows(self.columns, i[again], j[again], at_once, test)
        return records

    def _clustered(self, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, ...]:
        """The fields of a `Clustered` for each pair, or none if the rows are independent."""
        return ()

    def _compare(self, i: np.ndarray, j: np.ndarray, tuning: Tuning) -> tuple[np.ndarray, Any]:
        def dispatch(batch: Batch) -> Any:
            shared = batch.x, batch.y, self._group_of_run, jax.tree.map(np.float32, tuning)
            static = {"profile": launcher.profile, "chunk": batch.shape.tile_size}
            return launcher.call(kernel.compare, shared, batch.pairs, **static)

        launcher, records = self.launcher, new_records(i, j)
        test = Test(dispatch, Demand(0, self._memory, "use fewer groups"), TILING)
        pairs = i, j, *self._clustered(i, j)
        found = run_pairs(launcher, test, (self._on_device, self._on_device), pairs)
        evidence, pvalue = terms.verdict(found.terms)
        records["log_bayes_factor"], records["pvalue"] = evidence, round_up(pvalue)
        records["n"] = found.n
        set_status(records, found.terms.mass == 0, CONSTANT, True)
        set_status(records, found.groups < 2, TOO_FEW_ROWS, True)
        if self.options.nan_policy == "propagate":
            set_status(records, ~(self._complete[i] & self._complete[j]), MISSING_VALUES, True)
        return records, found.from_gaps
