"""Pairs of the columns that dominate a composition.

A row's scale is its depth over its total amount, so it is an effect of the largest columns, and
given it they look opposed. They have no zeros to speak of, so they are divided by it instead.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from jaxmrit._base.threads import Once
from jaxmrit._data.composition import Scale
from jaxmrit._data.pairs import Square
from jaxmrit._devices.squares import Ask
from jaxmrit._testers.interface import Bounded, Detail, Maker, Setting, Tester
from jaxmrit._testers.records import new_records


@dataclass(eq=False)
class DominantApart(Setting):
    """``scale`` is one of ``given``. Each kind of pair gets the test that ``make`` makes."""

    scale: Scale
    make: Maker

    def __post_init__(self) -> None:
        self._dominant = np.array([column.name in self.scale.dominant for column in self.columns])
        self._index = np.cumsum(self._dominant, dtype=np.int32) - 1
        given = [self.scale.plain() if each is self.scale else each for each in self.given]
        self._usual = self.make(self.columns, given, self.options, self.launcher)
        self._ratios: Once[Tester] = Once()

    def _divided(self) -> Tester:
        def make() -> Tester:
            ratios = list(map(self.scale.divided, compress(self.columns, self._dominant)))
            given = [each for each in self.given if each is not self.scale]
            return self.make(ratios, given, self.options, self.launcher)

        return self._ratios.get(make)

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        records, both = new_records(i, j), self._dominant[i] & self._dominant[j]
        if both.any():
            records[both] = self._divided().records(self._index[i[both]], self._index[j[both]])
        if not both.all():
            records[~both] = self._usual.records(i[~both], j[~both])
        records["i"], records["j"] = i, j
        return records

    def sift(self, square: Square, ask: Ask) -> Bounded:
        if self._dominant[square.i].any() and self._dominant[square.j].any():
            return super().sift(square, ask)
        return self._usual.sift(square, ask)

    def detail(self, i: int, j: int) -> Detail:
        if self._dominant[i] and self._dominant[j]:
            return self._divided().detail(self._index[i], self._index[j])
        return self._usual.detail(i, j)
