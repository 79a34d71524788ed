"""The default conditional test: the pooled evidence of the residuals, and that within slices."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column, shared_rows
from jaxmrit._devices.batches import bucket, pad
from jaxmrit._devices.launcher import Launcher, read_back
from jaxmrit._kernel.evidence.slices import contrasts
from jaxmrit._pvalues.fdr import round_up
from jaxmrit._testers.conditional.basis import MAX_NUMERIC
from jaxmrit._testers.conditional.conditions import MAX_SLICES, Conditions, slicings, split
from jaxmrit._testers.conditional.residuals import padded_length, residual_ranks
from jaxmrit._testers.interface import Detail
from jaxmrit._testers.plain import PlainTester
from jaxmrit._testers.records import OK

POOLED_MASS = 0.75
MAX_REGRESSION_ROWS = 1_000_000
_BATCH = 256


def check_feasible(given: Sequence[Column]) -> None:
    rows = given[0].rows
    numeric = [column for column in given if not column.unordered]
    if len(numeric) > MAX_NUMERIC:
        raise ValueError(
            f"given has {len(numeric)} numeric columns, and the limit is {MAX_NUMERIC}; "
            "condition on fewer, or on their leading principal components"
        )
    usable = shared_rows(given) if rows > MAX_REGRESSION_ROWS else given
    rows = usable[0].rows
    if rows > MAX_REGRESSION_ROWS and split(usable, rows).numeric:
        raise ValueError(
            f"a test given continuous columns is limited to {MAX_REGRESSION_ROWS:,} rows, got "
            f"{rows:,}; pass a random sample of the rows"
        )


def residuals(
    columns: Sequence[Column], conditions: Conditions, options: Options, launcher: Launcher
) -> list[Column]:
    """Residual ranks. A column that the conditions determine becomes a constant."""
    found = residual_ranks(columns, conditions, options.seed, launcher)
    return [
        Column(column.name, np.zeros_like(column.ranks), np.array([0.5]))
        if conditions.determine(column)
        else residual
        for column, residual in zip(columns, found, strict=True)
    ]


class ResidualTester:
    """Tests pairs of complete columns. Each is regressed once, however many pairs it is in."""

    def __init__(
        self,
        columns: Sequence[Column],
        given: Sequence[Column],
        options: Options,
        launcher: Launcher,
    ) -> None:
        rows = columns[0].rows
        self._given, self._launcher = given, launcher
        self._conditions = split(given, rows)
        ranked = residuals(columns, self._conditions, options, launcher)
        self._pooled = PlainTester(ranked, options, launcher)

        labels, weights = slicings(self._conditions)
        self._sliced = None
        if weights.size:
            self._slices = 9 if labels[labels < MAX_SLICES].max() < 9 else MAX_SLICES
            length, ways = padded_length(rows), 3 if weights.size <= 3 else bucket(weights.size, 16)
            ranks = pad(np.array([c.ranks for c in ranked]), (bucket(len(ranked), 16), length))
            labels = pad(labels, (ways, length), MAX_SLICES)
            self._sliced = launcher.put((ranks, np.int32(rows), labels, pad(weights, (ways,))))

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return self._with_slices(self._pooled.records(i, j))

    def detail(self, i: int, j: int) -> Detail:
        detail = self._pooled.detail(i, j)
        exact, strata = self._conditions.exact, self._conditions.strata
        groups = None
        if exact:
            first = np.unique(strata, return_index=True)[1]
            labels = [", ".join(str(c.levels[c.ranks[row]]) for c in exact) for row in first]
            name = ", ".join(str(column.name) for column in exact)
            groups = Column(name, strata, np.array(labels, object), unordered=True)
        record = self._with_slices(np.array([detail.record]))[0]
        return detail._replace(record=record, groups=groups, residual=True)

    def _with_slices(self, records: np.ndarray) -> np.ndarray:
        ok = records["status"] == OK
        if self._sliced is None or not ok.any():
            return records
        parts = read_back(self._dispatch(records["i"][ok], records["j"][ok]))
        evidence, pvalue = (np.concatenate(part)[: ok.sum()] for part in zip(*parts, strict=True))
        records["log_bayes_factor"][ok] = np.logaddexp(
            records["log_bayes_factor"][ok] + np.log(POOLED_MASS), evidence + np.log1p(-POOLED_MASS)
        )
        if not np.isnan(records["pvalue"][ok]).any():
            with np.errstate(divide="ignore"):
                pooled = np.log1p(-records["pvalue"][ok]) / POOLED_MASS
                sliced = np.log1p(-pvalue) / (1 - POOLED_MASS)
            records["pvalue"][ok] = round_up(-np.expm1(np.maximum(pooled, sliced)))
        return records

    def _dispatch(self, i: np.ndarray, j: np.ndarray) -> Iterator[Any]:
        launcher = self._launcher
        size = _BATCH * len(launcher.devices)
        for start in range(0, i.size, size):
            a, b = (pad(k[start : start + size].astype(np.int32), (size,)) for k in (i, j))
            batch = a, b, np.arange(size) < i.size - start
            chunk = 1 if launcher.on_cpu else 16
            yield launcher.call(contrasts, self._sliced, batch, slices=self._slices, chunk=chunk)
