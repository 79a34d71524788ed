"""The unconditional test of any pairs of a table: the right kernel for each, then its p-value."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._base.options import MAX_CANDIDATES, Options
from jaxmrit._data.columns import Column, shared_rows
from jaxmrit._devices.batches import DeviceTable, search_cells
from jaxmrit._devices.launcher import Launcher
from jaxmrit._kernel.search.loop import Found
from jaxmrit._kernel.spec import Spec
from jaxmrit._pvalues import null, permutation
from jaxmrit._testers.interface import Detail, highest_ranks
from jaxmrit._testers.records import (
    CONSTANT,
    MISSING_VALUES,
    OK,
    TOO_FEW_ROWS,
    new_records,
    set_status,
)

_BINS = np.array([32, 128, 256, 512, 1024, 2048, MAX_CANDIDATES + 1])
_MAX_DENSE = 2**28


def bins_needed(columns: Sequence[Column], options: Options) -> np.ndarray:
    """The padded number of bins of each column. Refuses a request that could not finish."""
    limit = options.most_candidates + 1
    needed = [c.levels.size if c.unordered else min(c.levels.size, limit) for c in columns]
    if max(needed) > _BINS[-1]:
        column = columns[int(np.argmax(needed))]
        raise ValueError(
            f"column {column.name!r} has {column.levels.size:,} distinct values, and "
            f"candidates='all' is limited to {_BINS[-1]:,}; pass a number, such as candidates=255"
        )
    bins = _BINS[np.searchsorted(_BINS, needed)]
    strips = Spec(options.rules, max_steps=options.max_steps).steps + 1
    strips = max([strips, *(int(b) for b, c in zip(bins, columns, strict=True) if c.unordered)])
    most_rows = _MAX_DENSE // (int(bins.max()) * strips)
    if options.engine == "dense" and columns[0].ranks.size > most_rows:
        raise ValueError(
            f"engine='dense' is limited to {most_rows:,} rows with these candidates, got "
            f"{columns[0].ranks.size:,}; engine='factored' gives the same numbers"
        )
    return bins


class PlainTester:
    """Tests pairs of ``columns``. Safe to share between threads."""

    def __init__(self, columns: Sequence[Column], options: Options, launcher: Launcher) -> None:
        self._columns, self._options, self._launcher = columns, options, launcher
        self._bins = bins_needed(columns, options)
        self._unordered = np.array([column.unordered for column in columns])
        self._complete = np.array([column.complete for column in columns])
        self._table = DeviceTable(columns, options, launcher)

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return self._test(i, j, detail=False)[0]

    def detail(self, i: int, j: int) -> Detail:
        (record,), found = self._test(np.array([i]), np.array([j]), detail=True)
        x, y = shared_rows([self._columns[i], self._columns[j]])
        if record["status"] != OK:
            return Detail.without_grid(record, x, y)
        below = [
            np.asarray(margin)[0][cuts[0]]
            for margin, cuts in zip(found.margins, found.cuts, strict=True)
        ]
        if y.unordered and not x.unordered:
            below.reverse()
        trace = np.asarray(found.trace[0])
        cuts = highest_ranks(x, below[0]), highest_ranks(y, below[1])
        return Detail(record, (x, y), cuts, trace[trace > -np.inf])

    def _test(self, i: np.ndarray, j: np.ndarray, detail: bool) -> tuple[np.ndarray, Found]:
        options, records = self._options, new_records(i, j)
        # The kernels take a category on the first axis.
        swap = self._unordered[j] & ~self._unordered[i]
        i, j = np.where(swap, j, i), np.where(swap, i, j)
        for spec, members in self._groups(i, j):
            found = self._table.search(i[members], j[members], spec, detail)
            part, n = records[members], np.asarray(found.margins[0][:, -1])
            part["log_bayes_factor"] = found.log_bayes_factor
            part["mutual_information"] = found.mutual_information
            part["n"] = n
            set_status(part, ~np.asarray(found.testable), CONSTANT, options.pvalue)
            set_status(part, n < MIN_ROWS, TOO_FEW_ROWS, options.pvalue)
            if options.nan_policy == "propagate":
                whole = self._complete[part["i"]] & self._complete[part["j"]]
                set_status(part, ~whole, MISSING_VALUES, options.pvalue)
            ok = part["status"] == OK
            if options.pvalue and ok.any():
                x, y = (np.diff(margin[ok], prepend=0) for margin in found.margins)
                part["pvalue"][ok] = self._pvalues(part[ok], x, y, spec)
            records[members] = part
        return records, found

    def _groups(self, i: np.ndarray, j: np.ndarray) -> Iterator[tuple[Spec, np.ndarray]]:
        """Split pairs by the compiled search that they need."""
        fixed = self._unordered[i].astype(int) + self._unordered[j]
        larger = np.maximum(self._bins[i], self._bins[j])
        x_bins, y_bins = (np.where(fixed == 1, self._bins[k], larger) for k in (i, j))
        key = (x_bins * 2**13 + y_bins) * 3 + fixed
        options = self._options
        for first in np.unique(key, return_index=True)[1]:
            bins = int(x_bins[first]), int(y_bins[first])
            axes = bool(fixed[first] > 0), bool(fixed[first] > 1)
            spec = Spec(options.rules, options.engine, bins, axes, options.max_steps)
            yield spec, np.flatnonzero(key == key[first])

    def _pvalues(self, part: np.ndarray, x: np.ndarray, y: np.ndarray, spec: Spec) -> np.ndarray:
        options, launcher = self._options, self._launcher
        if not options.rules.permutes:
            spec = replace(spec, engine="factored")
            simulator = null.Simulator(
                spec, options, lambda cells: search_cells(launcher, cells, spec, options),
                launcher.workers,
            )  # fmt: skip
            return null.pvalues(part["log_bayes_factor"], x, y, simulator)

        def statistics(columns: list[Column]) -> np.ndarray:
            tester = PlainTester(columns, replace(options, pvalue=False), launcher)
            others = np.arange(1, len(columns))
            return tester.records(np.zeros_like(others), others)["log_bayes_factor"]

        return np.array(
            [
                permutation.pvalue(
                    observed, shared_rows([self._columns[a], self._columns[b]]), statistics, options
                )
                for a, b, observed in zip(
                    part["i"], part["j"], part["log_bayes_factor"], strict=True
                )
            ]
        )
