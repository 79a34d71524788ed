"""Sets of column pairs, cut into blocks without ever being listed whole."""

from abc import ABC, abstractmethod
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


class Square(NamedTuple):
    """A block as the pairs i < j of some columns ``i`` with some columns ``j``, both ascending."""

    i: np.ndarray
    j: np.ndarray
    ends_block_row: bool = False

    @property
    def size(self) -> int:
        return int(self.i.searchsorted(self.j).sum())

    def block(self) -> Block:
        i, j = np.repeat(self.i, self.j.size), np.tile(self.j, self.i.size)
        return Block(i[i < j], j[i < j], self.ends_block_row)


class _InSquares(ABC):
    @abstractmethod
    def squares(self, size: int) -> Iterator[Square]: ...

    def blocks(self, size: int) -> Iterator[Block]:
        return map(Square.block, self.squares(size))


@dataclass(frozen=True)
class Triangle(_InSquares):
    """Every pair of columns, in the order of ``scipy.spatial.distance.pdist``."""

    columns: int

    @property
    def size(self) -> int:
        return self.columns * (self.columns - 1) // 2

    def squares(self, size: int) -> Iterator[Square]:
        for top in range(0, self.columns - 1, size):
            for left in range(top, self.columns, size):
                rows, columns = (_run(start, size, self.columns) for start in (top, left))
                yield Square(rows, columns, left + size >= self.columns)


@dataclass(frozen=True)
class Rectangle(_InSquares):
    """Each of the ``first`` columns with each of the ``second`` that follow them."""

    first: int
    second: int

    @property
    def size(self) -> int:
        return self.first * self.second

    def squares(self, size: int) -> Iterator[Square]:
        height = size * max(1, size // self.second)
        width = size * max(1, size // self.first)
        end = self.first + self.second
        for top in range(0, self.first, height):
            for left in range(self.first, end, width):
                rows, columns = _run(top, height, self.first), _run(left, width, end)
                yield Square(rows, columns, left + width >= end)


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


def _run(start: int, size: int, end: int) -> np.ndarray:
    return np.arange(start, min(start + size, end), dtype=np.int32)
