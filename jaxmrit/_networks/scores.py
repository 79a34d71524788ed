"""A decomposable score for any mix of columns: how well each set of parents predicts a node."""

import math
import operator
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._data.columns import Column
from jaxmrit._devices.launcher import Launcher
from jaxmrit._networks.counts import MOST_LEVELS, Counts
from jaxmrit._networks.regressions import Regressions
from jaxmrit._networks.states import MAX_CELLS, fewest_states

# Tuned against benchmarks/networks.py.
IMPOSSIBLE = -1e12
"""The score, per parent, of a set that cannot be scored. It is finite so that sums compare."""
_FEW_STEPS = 4
"""A family gets no regression if its ordered columns have at most this many levels, and its labels
MOST_LEVELS: one takes ten times as long, and finds no better graphs among the standard networks."""


class Scorer:
    """Scores sets of a node's ``candidates``, each given as a bit mask over all the nodes.

    The ``columns`` have had their gaps filled. A family, a node and its parents, still needs rows
    in common in ``real``, the unfilled ones. Only the first ``nodes`` columns will be in tables.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        real: Sequence[Column],
        candidates: Sequence[Sequence[int]],
        launcher: Launcher,
        nodes: int | None = None,
    ) -> None:
        self.candidates, self._counts = candidates, Counts(columns, candidates, launcher)
        self.pools = [sum(1 << each for each in pool) for pool in candidates]
        self._regressions = Regressions(columns, candidates, launcher)
        self._regressed = cache(self._regress)
        steps = [MOST_LEVELS if column.unordered else _FEW_STEPS for column in columns]
        self._rich = sum(1 << k for k, c in enumerate(columns) if c.levels.size > steps[k])
        """The mask of the columns with enough levels to call for a regression."""
        self._many = sum(1 << k for k, c in enumerate(columns) if c.levels.size > MOST_LEVELS)
        """The mask of those with too many levels for a table."""
        self._states = list(map(fewest_states, columns[:nodes]))
        self._states += [1] * (len(columns) - len(self._states))
        self._present = [int.from_bytes(np.packbits(each.ranks != MISSING)) for each in real]
        self._edge_cost = math.log(max(len(columns) - 1, 2))
        """Prior odds of one to the number of other nodes keep noise from adding edges."""

    def score(self, node: int, parents: int) -> float:
        """The gain over no parents, less the edge cost of each. It is the better of a table's,
        which fits any pattern, and a regression's, which has fewer parameters."""
        if not parents:
            return 0.0
        gain, count = self._by_table(node, parents), parents.bit_count()
        if (parents | 1 << node) & self._rich:
            gain = max(gain, self._by_regression(node, parents)[0])
        if gain > IMPOSSIBLE and self.is_possible([node, *self._listed(node, parents)]):
            return gain - self._edge_cost * count
        return IMPOSSIBLE * count

    def guesses(self, node: int, parents: int) -> dict[int, float]:
        """For each candidate, about the score with it added to the parents, or removed.

        One regression guesses at them all. Tables are quick to count, so theirs are exact.
        """
        family, pool = parents | 1 << node, self.candidates[node]
        gains = [-math.inf] * len(pool)
        if (family | self.pools[node]) & self._rich:
            own, changes = self._by_regression(node, parents)
            gains = [
                own + change if (family ^ 1 << c) & self._rich else -math.inf
                for c, change in zip(pool, changes, strict=False)
            ]
        if not self._many >> node & 1:
            self._counts.count(node, parents)
            gains = list(map(max, gains, (self._by_table(node, parents ^ 1 << c) for c in pool)))
        return {
            c: gain - self._edge_cost * (parents ^ 1 << c).bit_count()
            for c, gain in zip(pool, gains, strict=True)
        }

    @property
    def regressions(self) -> int:
        """How many have been fitted so far."""
        return self._regressed.cache_info().currsize

    def is_possible(self, family: list[int]) -> bool:
        """Whether its table can fit in MAX_CELLS, and it has MIN_ROWS complete rows a member."""
        shared = reduce(operator.and_, (self._present[each] for each in family)).bit_count()
        cells = math.prod(self._states[each] for each in family)
        return cells <= MAX_CELLS and shared >= MIN_ROWS * len(family)

    def _listed(self, node: int, parents: int) -> list[int]:
        return [each for each in self.candidates[node] if parents >> each & 1]

    def _by_table(self, node: int, parents: int) -> float:
        if (parents | 1 << node) & self._many:
            return -math.inf
        return self._counts.score(node, parents) - self._counts.score(node, 0)

    def _by_regression(self, node: int, parents: int) -> tuple[float, list[float]]:
        score, changes = self._regressed(node, parents)
        return score - self._regressed(node, 0)[0], changes

    def _regress(self, node: int, parents: int) -> tuple[float, list[float]]:
        score, changes = self._regressions.score(node, self._listed(node, parents))
        return float(score), changes.tolist()
