"""A target's Markov blanket, by forward selection with early dropping and backward pruning.

The search is that of Borboudakis and Tsamardinos (2019), with our conditional test.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._base.options import Options, RunOptions
from jaxmrit._base.text import plural
from jaxmrit._data.columns import Column, present
from jaxmrit._data.pairs import Rectangle
from jaxmrit._data.request import Request
from jaxmrit._screening.gather import screen
from jaxmrit._testers.conditional.conditions import split
from jaxmrit._testers.factory import check_feasible
from jaxmrit._testers.records import OK, RECORD, strongest

# Tuned against benchmarks/selection.py.
_HOPELESS = 0.05
"""Early dropping: a column with a larger p-value is not tried again until the next pass."""
_MOST_PASSES = 4
"""Passes of forward selection and pruning. The search stops sooner if a chosen set recurs."""
_TOO_MANY = "a test cannot take more conditions"
_FREE_SHARE = 0.25
"""The search ends when gaps and strata leave less than this share of the rows to test on."""
_MOST_RIVALS, _STANDS_IN = 100, 0.8
"""How many of a column's closest partners may stand in, and the share of its strength they need."""
Indices = Sequence[int] | np.ndarray


class Blanket(NamedTuple):
    chosen: list[int]
    records: np.ndarray
    """The test of each chosen column against the target, given the other chosen ones."""
    stand_ins: list[list[int]]
    complete: bool


class Search:
    """Finds the blanket. Each test is at Bonferroni's level, ``alpha`` / the number of columns."""

    def __init__(
        self, request: Request, target: Column, alpha: float, options: Options, run: RunOptions
    ) -> None:
        self._columns, self._given = request.columns, request.given
        self._target = replace(target, previous=request.columns[0].previous)
        self._level, self._options, self._run = alpha / len(request.columns), options, run
        self._known: dict[Hashable, np.ndarray] = {}

    def first_pass(self) -> np.ndarray:
        """The test of every column against the target, before any is chosen."""
        return self._test(range(len(self._columns)), self._target, [])

    def blanket(self) -> Blanket:
        chosen, limit, seen = list[int](), None, [set[int]()]
        for _ in range(_MOST_PASSES):
            grown, limit = self._forward(chosen)
            chosen, records = self._pruned(grown)
            if (better := self._exchanged(chosen)) != chosen:
                chosen, records = self._pruned(better)
            if set(chosen) in seen or (limit and chosen == grown):
                break
            seen.append(set(chosen))
        else:
            limit = f"{_MOST_PASSES} passes each found more"
        if limit:
            note(
                f"stopped with {plural(len(chosen), 'column')}, since {limit}; the target may need "
                "more than those"
            )
        order = strongest(records, len(chosen))
        chosen, records = [chosen[index] for index in order], records[order]
        stand_ins = [self._stand_ins(index, chosen) for index in chosen]
        return Blanket(chosen, records, stand_ins, not limit)

    def _forward(self, chosen: list[int]) -> tuple[list[int], str | None]:
        """Add the column with the most evidence, for as long as any passes the test."""
        left = np.setdiff1d(np.arange(len(self._columns)), chosen)
        while left.size:
            if limit := self._limit(chosen):
                return chosen, limit
            found = self._test(left, self._target, chosen)
            passing = np.flatnonzero(found["pvalue"] <= self._level)
            if not passing.size:
                break
            best = left[passing[strongest(found[passing], 1)[0]]]
            grown = [*chosen, int(best)]
            if not self._can_prune(grown):
                return chosen, _TOO_MANY
            hopeful = found["pvalue"] <= max(_HOPELESS, self._level)
            chosen, left = grown, left[hopeful & (left != best)]
        return chosen, None

    def _pruned(self, chosen: list[int]) -> tuple[list[int], np.ndarray]:
        """Drop the column with the least evidence given the others, until all pass the test."""
        while chosen:
            tests = [self._test([k], self._target, _without(chosen, k)) for k in chosen]
            records = np.concatenate(tests)
            failing = np.flatnonzero(~(records["pvalue"] <= self._level))
            if not failing.size:
                return chosen, records
            weakest = failing[strongest(records[failing], failing.size)[-1]]
            chosen = _without(chosen, chosen[weakest])
        return [], np.zeros(0, RECORD)

    def _exchanged(self, chosen: list[int]) -> list[int]:
        """Replace each column by a stand-in that adds more to it than it adds to the stand-in.

        A noisy copy may have been added first, and then hide the column that it copies.
        """
        for index in chosen.copy():
            if self._limit(chosen) or not (rivals := self._stand_ins(index, chosen)):
                continue
            found = self._test(rivals, self._target, chosen)
            best = strongest(found, 1)[0]
            other = [*_without(chosen, index), rivals[best]]
            if found["pvalue"][best] <= _HOPELESS and self._is_feasible(other):
                own = self._test([index], self._target, other)[0]
                if found["log_bayes_factor"][best] > own["log_bayes_factor"]:
                    chosen = other
        return chosen

    def _stand_ins(self, index: int, chosen: list[int]) -> list[int]:
        """The columns that pass the test in the place of this one, with nearly its strength."""
        alike = self._test(range(len(self._columns)), self._columns[index], None)
        closest, held = strongest(alike, _MOST_RIVALS), _without(chosen, index)
        rivals = np.setdiff1d(closest[alike["pvalue"][closest] <= self._level], chosen)
        found, own = (self._test(each, self._target, held) for each in (rivals, [index]))
        good = (found["pvalue"] <= self._level) & (found["status"] == OK)
        good &= found["strength"] >= _STANDS_IN * own["strength"]
        return [int(k) for k in rivals[good][strongest(found[good], int(good.sum()), "strength")]]

    def _conditions(self, chosen: Sequence[int]) -> list[Column]:
        return [*self._given, *(self._columns[index] for index in chosen)]

    def _test(self, indices: Indices, other: Column, held: list[int] | None) -> np.ndarray:
        """Test ``indices`` against ``other``, given the ``held`` columns. None: no conditions."""
        if not len(indices):
            return np.zeros(0, RECORD)
        key = tuple(indices), other, None if held is None else frozenset(held)
        if key not in self._known:
            self._known[key] = self._screened(indices, other, held)
        return self._known[key]

    def _screened(self, indices: Indices, other: Column, held: list[int] | None) -> np.ndarray:
        columns = [*(self._columns[index] for index in indices), other]
        given = [] if held is None else self._conditions(held)
        options = replace(self._options, lags=0) if held is None else self._options
        request = Request(columns, Rectangle(len(indices), 1), given, len(indices))
        run = self._run if len(indices) > _MOST_RIVALS else replace(self._run, progress=False)
        return screen(request, options, run, notes=False).records

    def _limit(self, chosen: list[int]) -> str | None:
        """Why nothing can be tested given the ``chosen`` columns, if that is so."""
        if not chosen:
            return None
        if not self._is_feasible(chosen):
            return _TOO_MANY
        if self._free_rows(chosen) < _FREE_SHARE * self._free_rows([]):
            return "their gaps or their combinations of levels leave too few rows to test on"
        return None

    def _can_prune(self, chosen: list[int]) -> bool:
        return all(self._is_feasible(_without(chosen, index)) for index in chosen)

    def _is_feasible(self, chosen: list[int]) -> bool:
        try:
            check_feasible([self._target], self._conditions(chosen), self._options)
        except ValueError:
            return False
        return True

    def _free_rows(self, chosen: list[int]) -> int:
        """How many rows have the target and the conditions, less one for each stratum."""
        given = self._conditions(chosen)
        rows = present([self._target, *given])
        strata = split([column.subset(rows) for column in given], rows.size).strata
        return int(rows.size - np.unique(strata).size)


def _without(chosen: list[int], index: int) -> list[int]:
    return [each for each in chosen if each != index]
