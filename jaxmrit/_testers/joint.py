"""Mutual independence of two or more columns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column, shared_rows
from jaxmrit._devices.batches import bucket, pad, search_inputs
from jaxmrit._devices.launcher import Launcher
from jaxmrit._kernel.evidence import bounds
from jaxmrit._kernel.search.many import equal_count_bins, regular_grid
from jaxmrit._kernel.spec import Spec
from jaxmrit._pvalues import permutation
from jaxmrit._pvalues.fdr import round_up
from jaxmrit._testers.conditional import calibrated, paper
from jaxmrit._testers.conditional.conditions import informative, split
from jaxmrit._testers.conditional.untied import untied_residuals
from jaxmrit._testers.factory import check_feasible, make_tester
from jaxmrit._testers.records import CONSTANT, MISSING_VALUES, TOO_FEW_ROWS, new_records, set_status

MAX_VARIABLES = 10
_MAX_CELLS = 2**16  # in one grid
_RUNGS = (2, 3, 4, 6, 8)
"""Bins per variable on each grid. Their Bayes factors are averaged; an unused grid counts as 0."""
_DRAWS_AT_ONCE = 32  # shuffles in one batch


def joint_record(
    columns: list[Column], given: list[Column], options: Options, launcher: Launcher
) -> np.void:
    records = new_records(np.zeros(1), np.ones(1))
    if len(columns) == 2 and options.lags:
        check_feasible(columns, given, options)
        return make_tester(columns, given, options, launcher).records(*np.arange(2)[:, None])[0]
    if options.lags:  # every column's past becomes a condition of them all
        past = range(1, options.lags + 1)
        given = [*given, *(column.lagged(k) for column in columns for k in past)]
    usable = shared_rows([*columns, *given])
    records["n"] = rows = usable[0].rows

    def untested(status: int) -> np.void:
        set_status(records, np.ones(1, bool), status, options.pvalue)
        return records[0]

    if options.nan_policy == "propagate" and rows < (columns[0].earlier(options.lags) >= 0).sum():
        return untested(MISSING_VALUES)
    if rows < MIN_ROWS:
        return untested(TOO_FEW_ROWS)
    given = informative(usable[len(columns) :])
    conditions = split(given, rows, eager=not options.rules.slices)
    columns = [column for column in usable[: len(columns)] if not conditions.determine(column)]
    if len(columns) < 2:
        return untested(CONSTANT)
    if len(columns) == 2:
        options = replace(options, lags=0)
        check_feasible(columns, given, options)
        return make_tester(columns, given, options, launcher).records(*np.arange(2)[:, None])[0]

    if options.rules.slices:
        paper.check_feasible(columns, given, options, tested=len(columns))
        evidence = paper.search([columns], given, options, launcher)[0].trace.max()
        if options.pvalue:
            records["pvalue"] = paper.permutation_pvalue(
                evidence, columns, given, options, launcher
            )
    else:
        if given:
            calibrated.check_feasible(given, rows, 0)
            columns = untied_residuals(columns, given, options.seed, launcher)
        ladder = _Ladder(columns, options, launcher)
        evidence = ladder.evidence([np.array([column.ranks for column in columns])])[0]
        if options.pvalue:
            records["pvalue"] = ladder.pvalue(evidence)
    records["log_bayes_factor"] = evidence
    return records[0]


class _Ladder:
    """Equal-count grids from coarse to fine, by `_RUNGS`, over three or more complete columns."""

    def __init__(self, columns: Sequence[Column], options: Options, launcher: Launcher) -> None:
        self._columns, self._seed, self._call = columns, options.seed, launcher.call_whole
        self._rows = rows = columns[0].rows
        self._length = bucket(rows, 256)
        self._logfact = search_inputs(launcher, rows + _MAX_CELLS, Spec(), options)[0]
        self._grids: dict[tuple[int, ...], list[np.ndarray]] = {}
        for bins in _RUNGS:
            shape = tuple(
                c.levels.size if c.unordered else min(c.levels.size, bins) for c in columns
            )
            if not self._grids and math.prod(shape) > _MAX_CELLS:
                raise ValueError(
                    f"the categories of data make {math.prod(shape):,} combinations, and "
                    f"joint_test is limited to {_MAX_CELLS:,}; merge levels or pass fewer columns"
                )
            if not self._grids or math.prod(shape) <= min(rows, _MAX_CELLS):
                self._grids[shape] = list(map(self._bin_of_each_rank, columns, shape))

    def _bin_of_each_rank(self, column: Column, bins: int) -> np.ndarray:
        if column.levels.size == bins:
            return np.arange(bins, dtype=np.uint8)
        ranks = pad(column.ranks, (self._length,), MISSING)
        return np.asarray(
            self._call(equal_count_bins, ranks, np.int32(bins), most=max(_RUNGS)), "u1"
        )

    def evidence(self, samples: list[np.ndarray]) -> np.ndarray:
        """log mean(L(cells) / prod L(margins)) over the grids, for each set of ranks ``[V, N]``."""
        scores = []
        for shape, lookups in self._grids.items():
            codes = np.array([list(map(np.take, lookups, ranks)) for ranks in samples])
            codes = pad(codes, (*codes.shape[:2], self._length))
            scores.append(
                self._call(regular_grid, codes, np.int32(self._rows), self._logfact, shape=shape)
            )
        return np.asarray(np.logaddexp.reduce(np.array(scores)) - np.log(len(_RUNGS)))

    def pvalue(self, observed: float) -> float:
        """The permutation p-value, from shuffles of each column. It stops once that is clear."""
        rng = np.random.default_rng(self._seed)
        ordered = np.sort([column.ranks for column in self._columns], axis=1)

        def draw(size: int) -> np.ndarray:
            return self.evidence([rng.permuted(ordered, axis=1) for _ in range(size)])

        found = permutation.pvalue(observed, draw, _DRAWS_AT_ONCE if ordered.size < 2**20 else 1)
        return float(round_up(np.maximum([found], self._floor()))[0])

    def _floor(self) -> float:
        """The least p-value: `bounds.floor` with Bonferroni's correction, or 0 if no rare cell."""
        tables = [each for lookups in self._grids.values() for each in self._tables(lookups)]
        if not any(bounds.has_rare_cell(cells) for cells, _ in tables):
            return 0.0
        logfact = np.asarray(self._logfact)
        least = min(bounds.log_pvalue(cells, unordered, logfact) for cells, unordered in tables)
        return float(bounds.floor(least + np.log(len(tables))))

    def _tables(self, lookups: list[np.ndarray]) -> Iterator[tuple[np.ndarray, tuple[bool, bool]]]:
        """One grid's count tables of each column against the others, and their unordered axes."""
        codes = [bins[column.ranks] for bins, column in zip(lookups, self._columns, strict=True)]
        shape = [int(each.max()) + 1 for each in codes]
        cells = np.bincount(np.ravel_multi_index(codes, shape), minlength=math.prod(shape))
        for axis, column in enumerate(self._columns):
            table = np.moveaxis(cells.reshape(shape), axis, -1).reshape(-1, shape[axis])
            yield table, (True, column.unordered)
