"""BDeu scores of families (a node and its parents) in which every column has few levels."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import bucket, pad
from jaxmrit._devices.launcher import Launcher
from jaxmrit._devices.planes import one_hot
from jaxmrit._networks.kernels import bdeu
from jaxmrit._networks.regressions import MAX_CANDIDATES, MAX_PARENTS

MOST_LEVELS = 15
_MOST_STRATA = 1024
"""The most combinations of the parents' levels that a scored family may have."""
_VALUES = (MAX_CANDIDATES + 1) * (MOST_LEVELS + 1)  # room for every candidate's levels
_CPU_CHUNK, _GPU_CHUNK = 8, 256
"""Strata at a time. Most families have few, and a GPU is slow to ask whether there are more."""


class Counts:
    """Scores ``columns``, which have no gaps, given sets of their ``candidates`` as bit masks."""

    def __init__(
        self, columns: Sequence[Column], candidates: Sequence[Sequence[int]], launcher: Launcher
    ) -> None:
        self._columns, self._candidates, self._launcher = columns, candidates, launcher
        self._sizes = [max(column.levels.size, 1) for column in columns]
        self._known: list[dict[int, float]] = [{} for _ in columns]

    def score(self, node: int, parents: int) -> float:
        """The BDeu log marginal likelihood, or minus infinity if the family has too many levels.

        A new set is counted along with all those that have one more parent, as a search needs.
        """
        if parents not in self._known[node]:
            self.count(node, parents)
        return self._known[node].get(parents, -math.inf)

    def count(self, node: int, parents: int) -> None:
        sizes, known = self._sizes, self._known[node]
        family = [node, *(c for c in self._candidates[node] if parents >> c & 1)]
        strata = math.prod(sizes[each] for each in family[1:])
        if strata > _MOST_STRATA or max(sizes[each] for each in family) > MOST_LEVELS:
            return
        most, nothing = min(MOST_LEVELS, _MOST_STRATA // strata), len(self._columns)
        further = {parents: nothing} | {
            parents | 1 << c: c
            for c in self._candidates[node]
            if sizes[c] <= most and not parents >> c & 1
        }
        if new := {mask: column for mask, column in further.items() if mask not in known}:
            padded = family + [nothing] * (1 + MAX_PARENTS - len(family))
            known.update(zip(new, self._counted(padded, list(new.values())), strict=True))

    def _counted(self, family: list[int], further: list[int]) -> list[float]:
        (planes, table), launcher, sizes = self._planes, self._launcher, [*self._sizes, 1]
        owners = [index for index, c in enumerate(further) for _ in range(sizes[c])]
        values = np.zeros(_VALUES, np.int32)
        values[: len(owners)] = [c * planes.shape[1] + k for c in further for k in range(sizes[c])]
        found = launcher.call_whole(
            bdeu.tables,
            *(planes, table, np.array(family, np.int32), values, np.int32(len(owners))),
            profile=launcher.profile,
            chunk=_CPU_CHUNK if launcher.on_cpu else _GPU_CHUNK,
        )
        return list(np.bincount(owners, np.asarray(found)[: len(owners)]).tolist())

    @cached_property
    def _planes(self) -> Any:
        """Each column's one-hot bits and number of levels. A last, constant one is "no parent"."""
        constant = np.zeros(self._columns[0].rows, int)
        codes = [c.ranks if 0 < c.levels.size <= MOST_LEVELS else constant for c in self._columns]
        sizes = np.array([size if size <= MOST_LEVELS else 1 for size in self._sizes], np.int32)
        planes = np.array([one_hot(each, bucket(sizes.max(), 4)).T for each in (*codes, constant)])
        count = bucket(len(planes), 64)
        padded = pad(planes, (count, *planes.shape[1:])), pad(sizes, (count,), 1)
        return self._launcher.put(padded)
