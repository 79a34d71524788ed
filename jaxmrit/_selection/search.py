"""A target's Markov blanket, by forward selection with early dropping and backward pruning.

The search is that of Borboudakis and Tsamardinos (2019), with our conditional test. Each set of
conditions is costly to test under, so an additive regression takes the steps that are plain to it.
The tests have the last word on every column, in or out.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxmrit._selection.target import TOO_MANY, Regression, Target, without
from jaxmrit._testers.records import OK, strongest

# Tuned against benchmarks/selection.py.
_HOPELESS = 0.05
"""Early dropping: a column with a larger p-value is not tried again until the next pass."""
_MOST_PASSES = 4
"""Passes of forward selection and pruning. The search stops sooner if a chosen set recurs."""
_SURE = 3
"""A column that gains this many times enough in the regression is only tested at the end."""
_STANDS_IN = 0.8
"""The share of a column's strength that a stand-in needs."""
AS_ASKED = "max_columns is reached"


class Blanket(NamedTuple):
    chosen: list[int]
    records: np.ndarray
    """The test of each chosen column against the target, given the other chosen ones."""
    limit: str | None
    """Why the search stopped, unless it did so by itself."""


class Search:
    """Chooses up to ``most`` columns. ``watch`` is shown them whenever they change."""

    def __init__(
        self, target: Target, most: float, watch: Callable[[list[int]], object] = lambda _: None
    ) -> None:
        self._target, self._most, self._watch = target, most, watch
        self._enough = -math.log(target.level)
        """The nats that a column has to gain in the regression."""
        self._chosen: list[int] = []
        self._refused: set[int] = set()
        """The columns that a test has dropped. Only a test can bring those back."""

    def blanket(self) -> Blanket:
        seen = [set[int]()]
        for _ in range(_MOST_PASSES):
            limit = self._forward()
            grown = set(self._chosen)
            self._prune(_SURE * self._enough)
            if self._exchange():
                self._prune(_SURE * self._enough)
            if set(self._chosen) in seen or (limit and set(self._chosen) == grown):
                break
            seen.append(set(self._chosen))
        else:
            limit = f"{_MOST_PASSES} passes each found more"
        self._prune(math.inf)
        records = self._target.test_each(self._chosen, self._chosen)
        order = strongest(records, len(records))
        return Blanket([self._chosen[k] for k in order], records[order], limit)

    def _choose(self, chosen: list[int]) -> None:
        self._chosen = chosen
        self._watch(chosen)

    def _forward(self) -> str | None:
        """Add columns for as long as any passes the test. Gives the limit that stopped it."""
        target = self._target
        left = np.setdiff1d(np.arange(len(target.columns)), self._chosen)
        while left.size:
            if limit := target.limit(self._chosen) if len(self._chosen) < self._most else AS_ASKED:
                return limit
            found = target.test(left, self._chosen)
            order = strongest(found, left.size)
            left, pvalues = left[order], found["pvalue"][order]
            if not (passing := left[pvalues <= target.level].tolist()):
                break
            hopeful = left[pvalues <= max(_HOPELESS, target.level)].tolist()
            offered = [index for index in hopeful if index not in self._refused]
            added = self._stepwise(target.regression(self._chosen, offered)) or passing[:1]
            grown = [*self._chosen, *added]
            if not all(target.is_feasible(without(grown, index)) for index in grown):
                return TOO_MANY
            self._choose(grown)
            left = np.setdiff1d(hopeful, added)
        return None

    def _stepwise(self, fit: Regression) -> list[int]:
        """The columns that the regression adds. Each then gives way to the best in its place."""
        added, seen = list[int](), list[set[int]]()
        while set(added) not in seen:
            seen.append(set(added))
            while len(self._chosen) + len(added) < self._most and (more := self._best(fit, added)):
                added += more
            for index in added.copy():
                added = without(added, index)
                added += self._best(fit, added)
        return added

    def _best(self, fit: Regression, added: list[int]) -> list[int]:
        """The column that gains most, if a test is likely to bear it out.

        The tests cross categories and drop gaps, so a column pays for the rows that it leaves.
        """
        target, held = self._target, [*self._chosen, *added]
        gains = fit.gains(held)
        worthy = (k for k, gain in gains.items() if gain > self._enough and k not in held)
        for index in sorted(worthy, key=lambda k: -gains[k]):
            grown = [*held, index]
            share = target.free_share(grown, crossed=True)
            if gains[index] * share**2 > self._enough and not target.limit(grown):
                return [index]
        return []

    def _prune(self, sure: float) -> None:
        """Test those that gain under ``sure``, from the least. Drop one that fails, and repeat."""
        fit = self._target.regression(self._chosen, ()) if self._chosen else None
        while fit and self._chosen:
            gains = fit.gains(self._chosen)
            doubtful = sorted((k for k in self._chosen if gains[k] < sure), key=gains.__getitem__)
            if (weak := self._target.first_failing(doubtful, self._chosen)) is None:
                break
            self._refused.add(weak)
            self._choose(without(self._chosen, weak))

    def _exchange(self) -> bool:
        """Replace a column by a rival that adds more to it than it adds to the rival.

        A noisy copy may have been added first, and then hide the column that it copies.
        """
        target, before = self._target, self._chosen
        if not before or target.limit(before):
            return False
        fit = target.regression(before, target.hopeful(_HOPELESS))
        rivals = {index: fit.rivals(index, before) for index in before}
        target.test(sorted(set().union(*rivals.values())), before)  # in one go, for the loop
        for index in before:
            if not (own := [k for k in rivals[index] if k not in self._chosen]):
                continue
            found = target.test(own, self._chosen)
            best = strongest(found, 1)[0]
            other = [*without(self._chosen, index), own[best]]
            if found["pvalue"][best] <= _HOPELESS and not target.limit(other):
                back = target.test([index], other)[0]
                if found["log_bayes_factor"][best] > back["log_bayes_factor"]:
                    self._choose(other)
        return self._chosen != before


def stand_ins(target: Target, index: int, chosen: list[int]) -> list[int]:
    """The columns that pass the test in the place of this one, with nearly its strength."""
    rivals = target.regression(chosen, target.partners(index)).rivals(index, chosen)
    if not rivals:
        return []
    found = target.test([index, *rivals], without(chosen, index))
    own, found = found[0], found[1:]
    good = (found["pvalue"] <= target.level) & (found["status"] == OK)
    good &= found["strength"] >= _STANDS_IN * own["strength"]
    return np.array(rivals)[good][strongest(found[good], int(good.sum()), "strength")].tolist()
