"""The default conditional test: tables within strata, or else products and grids of residuals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.constants import MAX_CONDITIONS, MIN_ROWS
from jaxmrit._base.haste import Haste
from jaxmrit._base.options import Options
from jaxmrit._base.threads import Once
from jaxmrit._data.columns import Column, present, shared_rows
from jaxmrit._data.pairs import Square
from jaxmrit._devices.launcher import Launcher
from jaxmrit._devices.squares import Ask
from jaxmrit._kernel.evidence import terms
from jaxmrit._kernel.evidence.features import Summary
from jaxmrit._pvalues.fdr import round_up
from jaxmrit._testers.conditional.basis import MAX_NUMERIC
from jaxmrit._testers.conditional.conditions import split
from jaxmrit._testers.conditional.products import ProductTester
from jaxmrit._testers.conditional.residuals import residuals
from jaxmrit._testers.conditional.tables import TableTester, strata_planes
from jaxmrit._testers.interface import Bounded, Detail, Setting
from jaxmrit._testers.plain import PlainTester
from jaxmrit._testers.records import (
    CONSTANT,
    MISSING_VALUES,
    OK,
    TOO_FEW_ROWS,
    new_records,
    set_status,
)

# Tuned against benchmarks/conditional.py.
MAX_REGRESSION_ROWS = 1_000_000
"""The designs of a regression take some kilobytes a row."""
_MOST_SPENT = 0.8
"""Least squares takes a row for each condition, and may take this share of them."""
_GRID_MASS = 0.05
"""The prior mass of the plain test of the residual ranks, beside the kernel's `GROUP_MASSES`."""
_SELDOM = 1 / 20
"""If a smaller share of the columns have grids, no compile to speed those up repays itself."""
_WORTH_CHECKING = 0.1
"""Only a p-value this small is worth a check for confounding."""
_NOTABLE, _FADED = 0.25, 0.01
"""As the p-value falls from the first to the second, a strength grows from 0 to nearly in full."""


def check_feasible(given: Sequence[Column], rows: int, lags: int) -> None:
    numeric = [column for column in given if not column.unordered]
    if (size := len(numeric) * (1 + lags) + lags) > MAX_CONDITIONS:
        raise ValueError(
            f"given has {size} numeric columns{', lags included' * bool(lags)}, and the limit is "
            f"{MAX_CONDITIONS}; "
            "condition on fewer, or on their leading principal components"
        )
    if size > max(MAX_NUMERIC, _MOST_SPENT * rows):
        raise ValueError(
            f"given has {size} numeric columns{', lags included' * bool(lags)}, which is too many "
            f"for {rows:,} rows; condition on fewer, or on their leading principal components"
        )
    usable = shared_rows(given) if rows > MAX_REGRESSION_ROWS else given
    rows = usable[0].rows if usable else rows
    if rows > MAX_REGRESSION_ROWS and (lags or split(usable, rows).numeric):
        raise ValueError(
            f"a test given continuous columns is limited to {MAX_REGRESSION_ROWS:,} rows, got "
            f"{rows:,}; pass a random sample of the rows"
        )


def to_records(i: np.ndarray, j: np.ndarray, found: Summary, options: Options) -> np.ndarray:
    """The pairs' records. So far ``confounded`` only marks those worth a check for confounding."""
    records, n = new_records(i, j), np.maximum(found.n, 1)
    evidence, pvalue = terms.verdict(found.terms)
    # The RV coefficient fades to 0 with the evidence, or with the p-value if that says more. A
    # relation that flips with the conditions shows in no pooled measure, but nats / n is a floor on
    # its mutual information.
    nats = np.maximum(evidence, np.log(_NOTABLE / np.maximum(pvalue, _FADED))).clip(0)
    faded, floor = found.shared * -np.expm1(-nats), -np.expm1(-2 * nats / n)
    strength = np.maximum(np.maximum(faded, floor) ** 0.5, found.monotone)
    information = -np.log1p(-np.minimum(strength**2, 1 - 1 / n)) / 2
    known = ~np.isnan(found.mutual_information)
    records["mutual_information"] = np.where(known, found.mutual_information, information)
    records["log_bayes_factor"], records["strength"] = evidence, strength
    records["trend"], records["n"] = found.trend, found.n
    records["pvalue"] = round_up(pvalue) if options.pvalue else np.nan
    # Without p-values, it is the pairs with evidence of dependence that are checked.
    records["confounded"] = pvalue <= _WORTH_CHECKING if options.pvalue else evidence > 0
    set_status(records, ~found.testable, CONSTANT, options.pvalue)
    set_status(records, found.n < MIN_ROWS, TOO_FEW_ROWS, options.pvalue)
    return records


class _Regressed(NamedTuple):
    ranks: list[Column | None]
    """The ranks of each column's residuals, or None if they are too coarse for a grid."""
    gridded: np.ndarray
    """Whether each column has such ranks."""
    grids: PlainTester
    """Tests those ranks, in the order of the columns that have them."""
    products: ProductTester


@dataclass(eq=False)
class ConditionalTester(Setting):
    """Tests pairs given conditions. A column is regressed once, however many pairs it is in."""

    check_confounding: bool = True

    def __post_init__(self) -> None:
        columns, given = self.columns, self.given
        self._rows = present(given) if given else np.arange(columns[0].rows)
        self._conditions = split([column.subset(self._rows) for column in given], self._rows.size)
        self._planes = strata_planes(given) if given and not self.options.lags else None
        self._tables = TableTester(columns, self.launcher)
        self._unordered = np.array([column.unordered for column in columns])
        self._complete = np.array([column.complete for column in columns])
        self._complete &= self._rows.size == columns[0].rows
        self._regressed: Once[_Regressed] = Once()

    def _regress(self) -> _Regressed:
        def build() -> _Regressed:
            columns, launcher = self.columns, self.launcher
            found = residuals(columns, self.given, self.options.lags, launcher)
            ranks = [each.ranks for each in found]
            options = replace(self.options, nan_policy="omit")
            gridded, grids_on = [each for each in ranks if each], launcher
            if len(gridded) < _SELDOM * len(columns):
                few = launcher.load._replace(pairs=0)
                grids_on = Launcher(
                    launcher.devices,
                    launcher.memory_limit,
                    max(launcher.haste, Haste.FEW_PAIRS),
                    load=few,
                )
            return _Regressed(
                ranks,
                np.array([each is not None for each in ranks]),
                PlainTester(gridded or columns[:1], options, grids_on),
                ProductTester(columns, found, self._conditions, self._rows, launcher),
            )

        return self._regressed.get(build)

    def _counted(self, i: Any, j: Any) -> Any:
        return self._tables.suited[i] & self._tables.suited[j] & (self._planes is not None)

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return self._bounded(i, j, math.inf).records

    def sift(self, square: Square, ask: Ask) -> Bounded:
        return self._bounded(*square.block()[:2], ask.enough - math.log(_GRID_MASS))

    def _bounded(self, i: np.ndarray, j: np.ndarray, enough: float) -> Bounded:
        """The records, but only bounds where a grid has ``enough`` evidence before its search."""
        records, counted, options = new_records(i, j), self._counted(i, j), self.options
        guess = np.full(i.size, np.nan)
        if self._planes is not None and counted.any():
            a, b = i[counted], j[counted]
            found = self._tables.summaries(a, b, [self._planes], np.zeros_like(a))
            records[counted] = to_records(a, b, found, options)
            records["confounded"] = False
        if not counted.all():
            rest = ~counted if counted.any() else slice(None)
            records[rest], guess[rest] = self._from_residuals(i[rest], j[rest], enough)
        records["trend"][self._unordered[i] | self._unordered[j]] = np.nan
        if options.nan_policy == "propagate":
            gaps = ~(self._complete[i] & self._complete[j])
            set_status(records, gaps, MISSING_VALUES, options.pvalue)
        return Bounded(records, np.where(records["status"] == OK, guess, np.nan))

    def _from_residuals(
        self, i: np.ndarray, j: np.ndarray, enough: float
    ) -> tuple[np.ndarray, np.ndarray]:
        products, (grids, guess) = self._regress().products, self._grids(i, j, enough)
        has_grid, bounded = grids["status"] == OK, ~np.isnan(guess)
        evidence, pvalue = (grids[name][:, None] for name in ("log_bayes_factor", "pvalue"))
        grid_terms = terms.mixture(_GRID_MASS * has_grid[:, None], evidence, pvalue, np)
        found, most = products.summaries(i, j, grid_terms, bounded)
        # The measures of a grid are those of the plain test, so they take the place of the others.
        found = found._replace(
            shared=np.where(has_grid, 0, found.shared),
            monotone=np.where(has_grid, grids["strength"], found.monotone),
            trend=np.where(has_grid, grids["trend"], found.trend),
            mutual_information=np.where(has_grid, grids["mutual_information"], np.nan),
        )
        records = to_records(i, j, found, self.options)
        others = np.maximum(most, records["log_bayes_factor"][bounded] + 1)
        guess[bounded] = np.maximum(guess[bounded], others)
        records["confounded"] &= self.check_confounding and bool(self._conditions.numeric)
        if (checked := np.flatnonzero(records["confounded"])).size:
            records["confounded"][checked] = products.confounded(
                i[checked], j[checked], found.n[checked]
            )
        return records, guess

    def _grids(self, i: np.ndarray, j: np.ndarray, enough: float) -> tuple[np.ndarray, np.ndarray]:
        """The plain test of the residual ranks. A pair that lacks them counts as constant."""
        _, gridded, tester, _ = self._regress()
        records, both, index = new_records(i, j), gridded[i] & gridded[j], np.cumsum(gridded) - 1
        records["status"], guess = CONSTANT, np.full(i.size, np.nan)
        if gridded.mean() < _SELDOM:
            enough = math.inf
        if both.any():
            records[both], guess[both] = tester.bounded(index[i[both]], index[j[both]], enough)[:2]
        if not self.options.pvalue:
            records["pvalue"] = 1
        return records, guess

    def detail(self, i: int, j: int) -> Detail:
        """One pair, with the grid of its residual ranks. A discrete column is shown as it is."""
        record = self.records(np.array([i]), np.array([j]))[0]
        own = [self.columns[i], self.columns[j]]
        left = [None, None] if self._counted(i, j) else [self._regress().ranks[k] for k in (i, j)]
        shown = [ranks or column for ranks, column in zip(left, own, strict=True)]
        rows = present([*shown, *self.given])
        shown = [column.subset(rows) for column in shown]
        if record["status"] != OK or rows.size < MIN_ROWS:
            return Detail.without_grid(record, *shown)
        plain = replace(self.options, pvalue=False)
        detail = PlainTester(shown, plain, self.launcher).detail(0, 1)
        names = [column.name for column in self._conditions.exact]
        groups, exact = None, [c for c in self.given if c.name in names]
        if exact:
            _, first, codes = np.unique(
                self._conditions.strata[np.searchsorted(self._rows, rows)], True, True
            )
            labels = [", ".join(str(c.levels[c.ranks[row]]) for c in exact) for row in rows[first]]
            name = ", ".join(str(column.name) for column in exact)
            groups = Column(name, codes, np.array(labels, object), unordered=True)
        residual = left[0] is not None, left[1] is not None
        if not any(residual):  # that grid ignores the conditions, so its regions would mislead
            given = [column.subset(rows) for column in self.given]
            detail = detail._replace(trace=np.array([record["log_bayes_factor"]]), given=given)
            rows = rows[:0]
        return detail._replace(record=record, rows=rows, groups=groups, residual=residual)
