"""A decomposable score for any mix of columns: how well each set of parents predicts a node."""

import math
import operator
from collections.abc import Sequence
from functools import cache, cached_property, partial, reduce
from itertools import chain
from typing import Any

import numpy as np

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._base.threads import ordered_map
from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import bucket, pad
from jaxmrit._devices.launcher import Launcher
from jaxmrit._devices.planes import one_hot
from jaxmrit._kernel.evidence import families
from jaxmrit._networks.regressions import BATCH, Regressions
from jaxmrit._networks.states import MAX_CELLS, fewest_states

IMPOSSIBLE = -1e12
"""For each parent of a set that cannot be scored. It is finite so that sums can be compared."""
_STRATA = (16, 128, 1024)
_WORTH_THREADS = 4
"""Fewer sets than this are scored before a thread has started."""
_MOST_LEVELS = 15
"""A column with more levels has no part in a table's score."""
_FEW_STEPS = 4
"""A family of labels, or of scales this short, has only its table: a regression takes ten times as
long, and finds no better graphs among the standard networks."""


class Scorer:
    """Scores sets of a node's ``candidates``, each given as a bit mask over all the nodes.

    The ``columns`` have had their gaps filled. A family still needs some ``real`` rows in common.
    Only the first ``nodes`` columns will be in tables.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        real: Sequence[Column],
        candidates: Sequence[Sequence[int]],
        launcher: Launcher,
        nodes: int | None = None,
    ) -> None:
        self._columns, self.candidates, self._launcher = columns, candidates, launcher
        self._known: list[dict[int, float]] = [{} for _ in columns]
        self._regressed = Regressions(columns, candidates, launcher).scores
        self._baseline = cache(lambda score, node: score(node, [[]])[0])
        self._states = list(map(fewest_states, columns[:nodes]))
        self._states += [1] * (len(columns) - len(self._states))
        self._present = [int.from_bytes(np.packbits(each.ranks != MISSING)) for each in real]
        self._edge_cost = math.log(max(len(columns) - 1, 2))
        """Prior odds of one to the number of other nodes keep noise from adding edges."""

    def scores(self, node: int, masks: Sequence[int]) -> list[float]:
        """Each less the score of no parents."""
        known = self._known[node]
        new = [mask for mask in masks if mask not in known]
        sets = [[c for c in self.candidates[node] if mask >> c & 1] for mask in new]
        workers = self._launcher.workers if len(new) >= _WORTH_THREADS else 1
        size = min(BATCH, -(-len(new) // workers)) or 1
        parts = (sets[start : start + size] for start in range(0, len(sets), size))
        gains = chain.from_iterable(ordered_map(partial(self._gains, node), parts, workers))
        for mask, parents, gain in zip(new, sets, gains, strict=True):
            possible = self.is_possible([node, *parents]) and gain > IMPOSSIBLE
            cost = self._edge_cost if possible else -IMPOSSIBLE
            known[mask] = max(float(gain), IMPOSSIBLE) - cost * len(parents)
        return [known[mask] for mask in masks]

    def is_possible(self, family: list[int]) -> bool:
        shared = reduce(operator.and_, (self._present[each] for each in family)).bit_count()
        cells = math.prod(self._states[each] for each in family)
        return cells <= MAX_CELLS and shared >= MIN_ROWS * len(family)

    def _gains(self, node: int, sets: list[list[int]]) -> np.ndarray:
        """The better of a table, which fits any pattern, and a regression, which costs less."""
        gains = np.where(list(map(len, sets)), -np.inf, 0)
        tabled = [k for k, each in enumerate(sets) if each and self._is_tabled([node, *each])]
        regressed = [
            k for k, each in enumerate(sets) if each and not self._is_labels([node, *each])
        ]
        for chosen, score in ((tabled, self._counted), (regressed, self._regressed)):
            if chosen:
                found = score(node, [sets[k] for k in chosen]) - self._baseline(score, node)
                gains[chosen] = np.fmax(gains[chosen], found)
        return gains

    def _is_tabled(self, family: list[int]) -> bool:
        return all(self._columns[each].levels.size <= _MOST_LEVELS for each in family)

    def _is_labels(self, family: list[int]) -> bool:
        columns = (self._columns[each] for each in family)
        return self._is_tabled(family) and all(
            c.unordered or c.levels.size <= _FEW_STEPS for c in columns
        )

    @cached_property
    def _planes(self) -> tuple[Any, Any, list[int]]:
        """The last column has one level, and pads the sets."""
        tabled = [c if 0 < c.levels.size <= _MOST_LEVELS else None for c in self._columns]
        codes = [c.ranks if c else np.zeros(self._columns[0].rows, int) for c in tabled]
        sizes = [c.levels.size if c else 1 for c in tabled]
        width = 4 if np.max(sizes) <= 4 else 8 if np.max(sizes) <= 8 else _MOST_LEVELS + 1
        planes = np.array([one_hot(each, width).T for each in (*codes, 0 * codes[0])])
        count, table = bucket(len(planes), 64), np.array([*sizes, 1], np.int32)
        padded = pad(planes, (count, *planes.shape[1:])), pad(table, (count,), 1)
        return *self._launcher.put(padded), table.tolist()

    def _counted(self, node: int, sets: list[list[int]]) -> np.ndarray:
        planes, table, sizes = self._planes
        needed = np.array(
            [min(math.prod(sizes[each] for each in parents), 2**30) for parents in sets]
        )
        found, buckets = np.full(len(sets), -np.inf), np.searchsorted(_STRATA, needed)
        for number, strata in enumerate(_STRATA):
            if (chosen := np.flatnonzero(buckets == number)).size:
                batch = np.full((BATCH, strata.bit_length() - 1), len(self._columns), np.int32)
                for row, place in zip(batch, chosen.tolist(), strict=False):
                    parents = [each for each in sets[place] if sizes[each] > 1]
                    row[: len(parents)] = parents
                arguments = planes, table, np.int32(node), batch, np.int32(chosen.size)
                static = {
                    "strata": strata,
                    "operands": self._launcher.operands,
                    "chunk": 2 if self._launcher.on_cpu else BATCH,
                }
                scores = self._launcher.call_whole(families.tables, *arguments, **static)
                found[chosen] = np.asarray(scores)[: chosen.size]
        return found
