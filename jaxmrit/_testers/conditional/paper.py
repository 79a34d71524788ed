"""The paper's test of several variables, or given others.

Pr(independent) is the product of that in each slice, which is one cell of the conditions' grid.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import bucket, pad, search_inputs
from jaxmrit._devices.launcher import Launcher, read_back
from jaxmrit._kernel.search.many import Layout, Outcome, search_many
from jaxmrit._kernel.spec import Spec
from jaxmrit._pvalues import permutation
from jaxmrit._testers.conditional.conditions import combine, informative, split
from jaxmrit._testers.interface import Detail, Setting, highest_ranks
from jaxmrit._testers.records import CONSTANT, new_records, set_status

MAX_GIVEN = 3  # conditions
MAX_VARIABLES = 5  # tested columns and conditions together
DEFAULT_STEPS = 6  # of the greedy search
_CANDIDATES = {1: 15, 2: 15, 3: 7, 4: 3, 5: 3}
"""The default candidate boundaries per variable, by how many variables a step refines at once."""
_MAX_WORK, _MAX_CELLS = 2**31, 2**22
"""The rows and cells that one step may visit, and the cells of its largest grid."""


def _layout(
    tested: Sequence[Column], given: Sequence[Column], options: Options
) -> tuple[Layout, list[int]]:
    """The shape of a search, and the number of candidates of each variable."""
    candidates = []
    for family in (tested, given):
        for column in family:
            most = options.most_candidates if options.candidates else _CANDIDATES[len(family)]
            limit = column.levels.size - 1
            # A small number is kept even for fewer levels, so that columns share a kernel.
            padded = most if most < 32 else min(most, bucket(limit + 1, 8) - 1)
            candidates.append(limit if column.unordered else padded)
    unordered = tuple(column.unordered for column in (*tested, *given))
    steps = options.max_steps or DEFAULT_STEPS
    return Layout(tuple(k + 1 for k in candidates), unordered, len(tested), steps), candidates


def check_feasible(
    columns: Sequence[Column], given: Sequence[Column], options: Options, tested: int = 2
) -> None:
    if len(given) > MAX_GIVEN or tested + len(given) > MAX_VARIABLES:
        raise ValueError(
            f"method='paper' takes at most {MAX_GIVEN} columns in given and {MAX_VARIABLES} in "
            f"all, got {len(given)} and {tested + len(given)}; use method='calibrated'"
        )
    by_size = sorted(columns, key=lambda column: -column.levels.size)
    categories, numeric = ([c for c in by_size if c.unordered == kind] for kind in (True, False))
    for count in range(tested + 1):  # the costliest set with this many categories
        largest = categories[:count] + numeric[: tested - count]
        if len(largest) < tested:
            continue
        layout, _ = _layout(largest, given, options)
        cells = math.prod(layout.intervals)
        grids = sum(math.prod(layout.options(family)) for family in layout.families)
        if cells > _MAX_CELLS or grids * (cells + columns[0].rows) > _MAX_WORK:
            raise ValueError(
                f"method='paper' would score {grids:,} grids of {cells:,} cells at each step, past "
                f"its limit of {_MAX_CELLS:,} cells or {_MAX_WORK:,} row and cell visits; "
                "lower candidates or max_steps"
            )
    if options.pvalue and any(not c.unordered and c.levels.size > c.rows / 10 for c in given):
        raise ValueError(
            "method='paper' has no p-value given a continuous column, because no permutation "
            "keeps such a column fixed; use method='calibrated', or pvalue=False"
        )


def search(
    sets: Sequence[Sequence[Column]], given: Sequence[Column], options: Options, launcher: Launcher
) -> list[Outcome]:
    """Search each set of tested columns, by default for up to min(floor(sqrt(N)) - 1, 6) steps."""
    rows = sets[0][0].rows
    length = bucket(rows, 256)
    most_steps = options.max_steps or max(1, min(math.isqrt(rows) - 1, DEFAULT_STEPS))

    def dispatch(tested: Sequence[Column]) -> Any:
        layout, candidates = _layout(tested, given, options)
        columns = [*tested, *given]
        ranks = np.array([pad(column.ranks, (length,), MISSING) for column in columns])
        values = np.array([pad(column.spacing(), (length,)) for column in columns])
        shared = search_inputs(launcher, rows + math.prod(layout.intervals), Spec(), options)
        counts = np.array(candidates, np.int32), np.int32(most_steps)
        return launcher.call_whole(search_many, ranks, values, *counts, *shared, layout=layout)

    return [
        found._replace(trace=found.trace[found.trace > -np.inf])
        for found in read_back(map(dispatch, sets))
    ]


def permutation_pvalue(
    observed: float,
    tested: Sequence[Column],
    given: Sequence[Column],
    options: Options,
    launcher: Launcher,
) -> float:
    """Shuffles every tested column but the first, within the levels of the conditions."""
    strata = combine(given, tested[0].rows)
    in_order = np.argsort(strata, kind="stable")
    rng = np.random.default_rng(options.seed)

    def shuffled(column: Column) -> Column:
        ranks = np.empty_like(column.ranks)
        ranks[in_order] = column.ranks[np.lexsort((rng.random(strata.size), strata))]
        return replace(column, stored=ranks)

    def draw(_: int) -> float:
        (found,) = search([[tested[0], *map(shuffled, tested[1:])]], given, options, launcher)
        return found.trace.max()

    return permutation.pvalue(observed, draw, 1, options.permutations)


@dataclass(eq=False)
class PaperTester(Setting):
    """Tests pairs of columns that have no missing values, given others."""

    def __post_init__(self) -> None:
        conditions = split(self.given, self.columns[0].rows, eager=False)
        self._constant = np.array([conditions.determine(column) for column in self.columns])

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return np.array([detail.record for detail in self._details(i, j)])

    def detail(self, i: int, j: int) -> Detail:
        return self._details(np.array([i]), np.array([j]))[0]

    def _details(self, i: np.ndarray, j: np.ndarray) -> list[Detail]:
        context = informative(self.given), self.options, self.launcher
        records, constant = new_records(i, j), self._constant[i] | self._constant[j]
        records["n"] = self.columns[0].rows
        set_status(records, constant, CONSTANT, self.options.pvalue)
        pairs = [(self.columns[a], self.columns[b]) for a, b in zip(i, j, strict=True)]
        details = [Detail.without_grid(r, *pair) for r, pair in zip(records, pairs, strict=True)]
        live = np.flatnonzero(~constant)
        found = search([pairs[p] for p in live], *context) if live.size else []
        for p, (trace, below, information) in zip(live, found, strict=True):
            record, (x, y) = records[p], pairs[p]
            cuts = highest_ranks(x, below[0]), highest_ranks(y, below[1])
            record["log_bayes_factor"] = trace.max()
            record["mutual_information"] = information
            if self.options.pvalue:
                record["pvalue"] = permutation_pvalue(trace.max(), (x, y), *context)
            details[p] = Detail(record, (x, y), cuts, trace, np.arange(x.rows))
        return details
