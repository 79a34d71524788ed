"""Differences between groups whose rows are repeated measures: within subjects, between, or both.

Each level is the ordinary test, on what `Design.parts` leaves of the columns in each group.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._data.columns import Column
from jaxmrit._data.encode import encode
from jaxmrit._data.rank_functions import midranks
from jaxmrit._data.subjects import Subjects
from jaxmrit._devices.launcher import Demand
from jaxmrit._devices.pairs import Batch, DeviceColumns, Test, run_pairs
from jaxmrit._differential import clusters, functions
from jaxmrit._differential.influence import K
from jaxmrit._differential.tester import TILING, DifferenceTester
from jaxmrit._kernel.evidence import terms
from jaxmrit._kernel.evidence.rows import Stored
from jaxmrit._pvalues.fdr import round_up
from jaxmrit._testers.conditional.features import is_discrete, low_order
from jaxmrit._testers.conditional.residuals import Residual
from jaxmrit._testers.records import OK
from jaxmrit._testers.subjects.design import Design
from jaxmrit._testers.subjects.runs import Runs, chunk_for, memory

# Tuned against benchmarks/studies.py.
_MASSES = {"both": (0.8, 0.2), "within": (1.0, 0.0), "between": (0.0, 1.0)}
"""The prior masses of a difference within subjects and of one between them."""


@dataclass(eq=False)
class _Between(DifferenceTester):
    """A subject's mean stands in its first row of a group. Its other rows are gaps."""

    subjects: Subjects

    def _within(self, columns: list[Column], rows: np.ndarray) -> list[functions.Within]:
        design = Design(self.subjects.subset(rows), [c.subset(rows) for c in self.given])
        return [self._left(column, design) for column in columns]

    def _left(self, whole: Column, design: Design) -> functions.Within:
        column = design.sorted(whole)
        raw = column.by_row(low_order(midranks(column.tally)))
        rows, left, inflation, own = self._level(column, raw, design)
        values = np.zeros((len(left) + 1, whole.rows))
        values[:-1, rows], values[-1, rows] = left, inflation**0.5

        def ranked(keys: np.ndarray) -> Column:
            spread = np.full(whole.rows, np.nan)
            spread[rows] = keys.round(9)
            return encode(spread, whole.name)

        # Ranking the residuals of tied rows would order them by the conditions, in every column.
        ranks = None if design.conditions and is_discrete(ranked(own)) else ranked(left[0])
        return functions.conditional(ranked(own), Residual(Stored(values, None), ranks))

    def _level(self, column: Column, raw: np.ndarray, design: Design) -> tuple[Any, ...]:
        """The rows that count, the residuals of ``raw`` there, their inflation, and the values."""
        present = column.ranks != MISSING
        _, part, weights = design.parts(raw, present)
        seen, means = weights > 0, design.sums(raw[0]) / design.sums(present).clip(1)
        left = part.values[:, seen] / weights[seen]
        inflation = max(part.freedom - 1, 1) / max(part.freedom - part.spent, 1)
        return design.rows[design.starts[seen]], left, inflation, means[seen]


@dataclass(eq=False)
class _Within(_Between):
    """Rows less their subject's mean. Those of a subject that never changes are gaps."""

    def __post_init__(self) -> None:
        super().__post_init__()
        ranks = [self.subjects.ranks[rows] for rows in self._rows]
        sizes = [np.unique(each[each != MISSING], return_counts=True)[1] for each in ranks]
        self._runs = Runs.of(np.concatenate(sizes))
        self._slots = np.concatenate(
            [
                start + np.argsort(each, kind="stable")[: size.sum()]
                for start, each, size in zip(self._starts, ranks, sizes, strict=True)
            ]
        )
        of_run = np.zeros(self._runs.size // self._runs.length, np.int32)
        groups = np.repeat(np.arange(len(sizes)), [each.sum() for each in sizes])
        of_run[self._runs.slots // self._runs.length] = groups
        self._shared = self.launcher.put((self._runs.ends, of_run))
        room = self.launcher.column_budget(self.columns) // (8 * (K + 1) * self._runs.size)
        self._by_subject = DeviceColumns(self._on_device.columns, room, self._send_by_subject)

    def _level(self, column: Column, raw: np.ndarray, design: Design) -> tuple[Any, ...]:
        present = column.ranks != MISSING
        part, _, _ = design.parts(raw, present)
        rows = present & np.repeat(design.sums(np.abs(part.values[0])) > 0, design.sizes)
        sizes = np.repeat(design.sums(present), design.sizes)[rows]
        inflation = max(part.freedom, 1) / max(part.freedom - part.spent, 1)
        left = part.values[:, rows] * np.sqrt(sizes / (sizes - 1))
        return design.rows[rows], left, inflation, raw[0, rows]

    def _send_by_subject(self, some: Sequence[Stored]) -> Any:
        def laid_out(stored: Stored) -> Stored:
            values = np.concatenate(stored.values, 1)[:, self._slots].astype(np.float32)
            values = np.vstack([values[:K], values[:K] ** 2, values[-1]])
            return Stored(self._runs.laid_out(values, np.float32), ())

        return self._send(list(map(laid_out, some)))

    def _clustered(self, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, ...]:
        launcher, groups = self.launcher, len(self._rows)

        def dispatch(batch: Batch) -> Any:
            shared, chunk = (batch.x, batch.y, *self._shared), chunk_for(launcher, batch.shape)
            return launcher.call(
                clusters.variances, shared, batch.pairs, groups=groups, chunk=chunk
            )

        demand = Demand(0, partial(memory, run=self._runs.length, groups=groups))
        held = self._by_subject, self._by_subject
        return tuple(run_pairs(launcher, Test(dispatch, demand, TILING), held, (i, j)))


class SubjectDifferences:
    """Takes the arguments of a `DifferenceTester`, and then the subjects."""

    def __init__(self, variation: str, *arguments: Any) -> None:
        levels = zip(_MASSES[variation], (_Within, _Between), strict=True)
        self._levels = [(mass, level(*arguments)) for mass, level in levels if mass]

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        found = np.stack([tester.records(i, j) for _, tester in self._levels], 1)
        tested = found["status"] == OK
        records = found[np.arange(i.size), tested.argmax(1)]
        masses = tested * [mass for mass, _ in self._levels]
        both = terms.mixture(masses, found["log_bayes_factor"], found["pvalue"], np)
        evidence, pvalue = terms.verdict(both)
        several = tested.sum(1) > 1
        records["log_bayes_factor"][several] = evidence[several]
        records["pvalue"][several] = round_up(pvalue[several])
        return records
