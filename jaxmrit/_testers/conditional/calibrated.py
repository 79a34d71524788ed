"""The default conditional test: tables within strata, or else products and grids of residuals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._base.options import Options
from jaxmrit._base.threads import Once
from jaxmrit._data.columns import Column, present, shared_rows
from jaxmrit._devices.batches import pad
from jaxmrit._devices.launcher import Launcher, read_back
from jaxmrit._kernel.evidence import products
from jaxmrit._kernel.evidence.products import SHAPES, Summary, Terms
from jaxmrit._pvalues.fdr import round_up
from jaxmrit._testers.conditional.basis import MAX_NUMERIC
from jaxmrit._testers.conditional.conditions import MAX_SLICES, slicings, split
from jaxmrit._testers.conditional.neighbours import nearest_rows, outer_rows
from jaxmrit._testers.conditional.residuals import Residual, padded_length, residuals
from jaxmrit._testers.conditional.tables import TableTester, strata_planes
from jaxmrit._testers.interface import Detail
from jaxmrit._testers.plain import PlainTester
from jaxmrit._testers.records import (
    CONSTANT,
    MISSING_VALUES,
    OK,
    TOO_FEW_ROWS,
    new_records,
    set_status,
)

MAX_REGRESSION_ROWS = 1_000_000
"""The designs of a regression take some kilobytes a row."""
_BATCH = 256
_DOUBTED = 0.1
"""Only a p-value this small is worth doubting."""


def check_feasible(given: Sequence[Column], rows: int, lags: int) -> None:
    numeric = [column for column in given if not column.unordered]
    if (size := len(numeric) * (1 + lags) + lags) > MAX_NUMERIC:
        raise ValueError(
            f"given has {size} numeric columns{', lags included' * bool(lags)}, and the limit is "
            f"{MAX_NUMERIC}; "
            "condition on fewer, or on their leading principal components"
        )
    usable = shared_rows(given) if rows > MAX_REGRESSION_ROWS else given
    rows = usable[0].rows if usable else rows
    if rows > MAX_REGRESSION_ROWS and (lags or split(usable, rows).numeric):
        raise ValueError(
            f"a test given continuous columns is limited to {MAX_REGRESSION_ROWS:,} rows, got "
            f"{rows:,}; pass a random sample of the rows"
        )


def to_records(
    i: np.ndarray,
    j: np.ndarray,
    found: Summary,
    options: Options,
    pooled: np.ndarray | None = None,
) -> np.ndarray:
    """``pooled`` holds the records of the grids of residual ranks, for the pairs that have one."""
    records, terms = new_records(i, j), found.terms
    for name in ("strength", "trend", "n", "mutual_information"):
        records[name] = getattr(found, name)
    if pooled is not None:
        has = pooled["status"] == OK
        more = has * products.POOLED_MASS, pooled["log_bayes_factor"], pooled["pvalue"]
        terms = Terms(*(np.column_stack(both) for both in zip(terms, more, strict=True)))
        for name in ("strength", "trend", "mutual_information"):
            records[name][has] = pooled[name][has]
    records["log_bayes_factor"], pvalue = products.combined(terms)
    # A relation that flips with the conditions shows in no pooled measure, but the evidence a row
    # is a floor on its mutual information.
    floor = -np.expm1(-2 * records["log_bayes_factor"].clip(0) / np.maximum(found.n, 1))
    records["strength"] = np.maximum(records["strength"], floor**0.5)
    records["pvalue"] = round_up(pvalue) if options.pvalue else np.nan
    # Without p-values, the doubt falls on pairs with evidence of dependence.
    records["confounded"] = (
        pvalue <= _DOUBTED if options.pvalue else records["log_bayes_factor"] > 0
    )
    set_status(records, ~found.testable, CONSTANT, options.pvalue)
    set_status(records, found.n < MIN_ROWS, TOO_FEW_ROWS, options.pvalue)
    return records


class ConditionalTester:
    """Tests pairs of ``columns``. Each is regressed once, however many pairs it is in.

    Without ``doubting``, no pair is checked for being confounded.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        given: Sequence[Column],
        options: Options,
        launcher: Launcher,
        doubting: bool = True,
    ) -> None:
        self._columns, self._given = columns, given
        self._options, self._launcher, self._doubting = options, launcher, doubting
        self._rows = present(given) if given else np.arange(columns[0].rows)
        self._conditions = split([column.subset(self._rows) for column in given], self._rows.size)
        self._planes = strata_planes(given) if given and not options.lags else None
        self._tables = TableTester(columns, launcher)
        self._unordered = np.array([column.unordered for column in columns])
        self._complete = np.array([column.complete for column in columns])
        self._complete &= self._rows.size == columns[0].rows
        self._regressed: Once[tuple[list[Residual], PlainTester]] = Once()
        self._slicings: Once[tuple[Any, Any, int]] = Once()
        self._nearest: Once[Any] = Once()

    def _regress(self) -> tuple[list[Residual], PlainTester]:
        """The residuals, and a tester of their ranks. A column that has none stands for itself."""

        def build() -> tuple[list[Residual], PlainTester]:
            found = residuals(self._columns, self._given, self._options.lags, self._launcher)
            grids = [each.ranks or own for each, own in zip(found, self._columns, strict=True)]
            return found, PlainTester(
                grids, replace(self._options, nan_policy="omit"), self._launcher
            )

        return self._regressed.get(build)

    def _counted(self, i: Any, j: Any) -> Any:
        return self._tables.suited[i] & self._tables.suited[j] & (self._planes is not None)

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        records, counted, options = new_records(i, j), self._counted(i, j), self._options
        if self._planes is not None and counted.any():
            a, b = i[counted], j[counted]
            found = self._tables.summaries(a, b, [self._planes] * a.size)
            records[counted] = to_records(a, b, found, options)
            records["confounded"] = False
        if not counted.all():
            left = self._regress()[0]
            ranked = np.array([each.ranks is not None for each in left])
            for gridded in (True, False):
                chosen = ~counted & ((ranked[i] & ranked[j]) == gridded)
                if chosen.any():
                    records[chosen] = self._from_residuals(i[chosen], j[chosen], ranked, gridded)
        records["trend"][self._unordered[i] | self._unordered[j]] = np.nan
        if options.nan_policy == "propagate":
            gaps = ~(self._complete[i] & self._complete[j])
            set_status(records, gaps, MISSING_VALUES, options.pvalue)
        return records

    def _from_residuals(
        self, i: np.ndarray, j: np.ndarray, ranked: np.ndarray, gridded: bool
    ) -> np.ndarray:
        labels, masses, slices = self._slicings.get(self._slice)
        found = self._run(
            products.compare, i, j, (labels, masses), slices=slices, shapes=not gridded
        )
        # Features fold the levels of a large category together, and its own grid does not.
        large = np.array([c.unordered and c.levels.size > SHAPES for c in self._columns])
        wanted = (ranked[i] | large[i]) & (ranked[j] | large[j]) & (ranked[i] | ranked[j])
        pooled = new_records(i, j)
        pooled["status"] = CONSTANT
        if wanted.any():
            pooled[wanted] = self._regress()[1].records(i[wanted], j[wanted])
        records = to_records(i, j, found, self._options, pooled)
        records["confounded"] &= self._doubting and bool(self._conditions.numeric)
        if (doubted := np.flatnonzero(records["confounded"])).size:
            nearest = self._nearest.get(self._neighbours)
            records["confounded"][doubted] = self._run(
                products.leftovers, i[doubted], j[doubted], nearest
            )
        return records

    def _slice(self) -> tuple[Any, Any, int]:
        labels, masses = slicings(self._conditions) if self._rows.size else (np.zeros((0, 0)),) * 2
        ways = 2 if len(masses) <= 2 else 10 * -(-len(masses) // 10)
        spread = np.full((ways, padded_length(self._columns[0].rows)), MAX_SLICES, np.int32)
        spread[: len(labels), self._rows] = labels
        slices = 9 if labels[labels < MAX_SLICES].max(initial=0) < 9 else MAX_SLICES
        spread, masses = self._launcher.put((spread, pad(masses.ravel(), (ways,))))
        return spread, masses, slices

    def _neighbours(self) -> Any:
        """Padded with a row past the last, whose features are zero."""
        found, length = nearest_rows(self._conditions), padded_length(self._columns[0].rows)
        spread = np.full((*found.shape[:2], length), length, np.int32)
        spread[..., self._rows] = np.append(self._rows, length)[found]
        outer = outer_rows(self._conditions)
        far = np.zeros((len(outer), length), bool)
        far[:, self._rows] = outer
        return self._launcher.put((spread, far))

    def _run(self, kernel: Any, i: np.ndarray, j: np.ndarray, more: tuple, **static: Any) -> Any:
        launcher, left = self._launcher, self._regress()[0]
        size, length = _BATCH * len(launcher.devices), left[0].features.shape[1]
        # Tiles of 16 x 16 columns, so that a batch sends few of them to the device.
        order = np.lexsort((j // 16, i // 16))
        room = int(np.clip(2**22 // length, 2, 8 if len(left) <= 8 and length > 1024 else 32))

        def dispatch(pairs: np.ndarray) -> Iterator[Any]:
            used, places = np.unique([i[pairs], j[pairs]], return_inverse=True)
            if used.size > room or pairs.size > size:
                for half in np.array_split(pairs, 2):
                    yield from dispatch(half)
                return
            features = np.zeros((room, *left[0].features.shape), np.float16)
            np.stack([left[place].features for place in used], out=features[: used.size])
            a, b = pad(places.reshape(2, -1).astype(np.int32), (2, size))
            sizes.append(pairs.size)
            batch, chunk = (a, b, np.arange(size) < pairs.size), 1 if launcher.on_cpu else 16
            yield launcher.call(kernel, (features, *more), batch, chunk=chunk, **static)

        sizes: list[int] = []
        parts, back = read_back(dispatch(order)), np.argsort(order)
        return jax.tree.map(
            lambda *each: np.concatenate([e[:n] for e, n in zip(each, sizes, strict=True)])[back],
            *parts,
        )

    def detail(self, i: int, j: int) -> Detail:
        """The grid is that of the residual ranks. A discrete column is shown as it is."""
        record = self.records(np.array([i]), np.array([j]))[0]
        own = [self._columns[i], self._columns[j]]
        left = (
            [None, None] if self._counted(i, j) else [self._regress()[0][k].ranks for k in (i, j)]
        )
        shown = [ranks or column for ranks, column in zip(left, own, strict=True)]
        rows = present([*shown, *self._given])
        shown = [column.subset(rows) for column in shown]
        if record["status"] != OK or rows.size < MIN_ROWS:
            return Detail.without_grid(record, *shown)
        plain = replace(self._options, pvalue=False)
        detail = PlainTester(shown, plain, self._launcher).detail(0, 1)
        groups, exact = None, [c for c in self._given if c.name in self._exact_names()]
        if exact:
            _, first, codes = np.unique(
                self._conditions.strata[np.searchsorted(self._rows, rows)], True, True
            )
            labels = [", ".join(str(c.levels[c.ranks[row]]) for c in exact) for row in rows[first]]
            name = ", ".join(str(column.name) for column in exact)
            groups = Column(name, codes, np.array(labels, object), unordered=True)
        residual = left[0] is not None, left[1] is not None
        if not any(residual):  # that grid ignores the conditions, so its regions would mislead
            rows, detail = rows[:0], detail._replace(trace=np.array([record["log_bayes_factor"]]))
        return detail._replace(record=record, rows=rows, groups=groups, residual=residual)

    def _exact_names(self) -> list[Any]:
        return [column.name for column in self._conditions.exact]
