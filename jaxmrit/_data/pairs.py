"""Sets of column pairs, cut into blocks without ever being listed whole."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    """The pairs ``(i[p], j[p])`` that make one thread's task, cluster task or checkpoint file."""

    i: np.ndarray
    j: np.ndarray
    ends_block_row: bool
    """A block row is a run of blocks that together hold consecutive pairs of the result."""


@dataclass(frozen=True)
class Triangle:
    """Every pair of columns, in the order of ``scipy.spatial.distance.pdist``."""

    columns: int

    @property
    def size(self) -> int:
        return self.columns * (self.columns - 1) // 2

    def blocks(self, size: int) -> Iterator[Block]:
        for top in range(0, self.columns - 1, size):
            for left in range(top, self.columns, size):
                i, j = _product(top, min(top + size, self.columns), left, left + size, self.columns)
                yield Block(i[i < j], j[i < j], left + size >= self.columns)


@dataclass(frozen=True)
class Rectangle:
    """Each of the ``first`` columns with each of the ``second`` that follow them."""

    first: int
    second: int

    @property
    def size(self) -> int:
        return self.first * self.second

    def blocks(self, size: int) -> Iterator[Block]:
        height = size * max(1, size // self.second)
        width = size * max(1, size // self.first)
        end = self.first + self.second
        for top in range(0, self.first, height):
            for left in range(self.first, end, width):
                i, j = _product(top, min(top + height, self.first), left, left + width, end)
                yield Block(i, j, left + width >= end)


@dataclass(frozen=True, eq=False)
class Listed:
    """The pairs ``(i[p], j[p])``, in the order given."""

    i: np.ndarray
    j: np.ndarray

    @property
    def size(self) -> int:
        return self.i.size

    def blocks(self, size: int) -> Iterator[Block]:
        for start in range(0, self.size, size * size):
            part = slice(start, start + size * size)
            yield Block(self.i[part], self.j[part], True)


Pairs = Triangle | Rectangle | Listed


def _product(top: int, bottom: int, left: int, right: int, end: int) -> tuple[np.ndarray, ...]:
    rows = np.arange(top, bottom, dtype=np.int32)
    columns = np.arange(left, min(right, end), dtype=np.int32)
    return np.repeat(rows, columns.size), np.tile(columns, rows.size)
