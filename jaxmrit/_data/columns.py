"""One column of any type, coded as integer ranks."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from jaxmrit._base.constants import MISSING

_SORT_BELOW = 16
"""With more than this many levels for each row that is kept, sorting is quicker than counting."""
_MOST_LEVELS = 2**16
"""Merging levels down to this many moves no mid-rank by more than 1 / 30,000."""


class Sparse(NamedTuple):
    """A vector whose entries all equal ``fill``, but for those at ``indices``."""

    rows: int
    indices: np.ndarray
    values: np.ndarray
    fill: int = 0

    def dense(self) -> np.ndarray:
        whole = np.full(self.rows, self.fill, self.values.dtype)
        whole[self.indices] = self.values
        return whole


@dataclass(frozen=True, eq=False)
class Column:
    """``levels[ranks]`` gives back the values, ranked in their own dtype. A gap is `MISSING`."""

    name: Hashable
    stored: np.ndarray | Sparse
    """The ranks, which a sparse column spells out only while they are in use."""
    levels: np.ndarray
    unordered: bool = False
    unusable: str | None = None
    """Why the column cannot be tested, if it cannot."""
    previous: np.ndarray | None = None
    """The row one step before each row in time, or -1. None if that is simply the row above."""

    @property
    def ranks(self) -> np.ndarray:
        return self.stored.dense() if isinstance(self.stored, Sparse) else self.stored

    @property
    def rows(self) -> int:
        return self.stored.rows if isinstance(self.stored, Sparse) else self.stored.size

    @property
    def tally(self) -> np.ndarray:
        """The number of rows at each rank, not counting gaps."""
        ranks = self.ranks
        return np.bincount(ranks if self.complete else ranks[ranks != MISSING], minlength=1)

    @cached_property
    def complete(self) -> bool:
        return bool(self.ranks.max(initial=0) != MISSING)

    @property
    def labelled(self) -> bool:
        """Whether the levels are labels, with no distances between them."""
        return self.unordered or self.levels.dtype.kind == "O"

    def by_row(self, table: np.ndarray, gap: Any = 0) -> np.ndarray:
        """``[..., N]``: each row's entry of ``table[..., levels]``, or ``gap`` if it has none."""
        last = np.full((*table.shape[:-1], 1), gap, table.dtype)
        return np.concatenate([table, last], -1).take(self.ranks, -1, mode="clip")

    def subset(self, rows: np.ndarray) -> Self:
        """The column as coded from these ascending rows alone."""
        return self if rows.size == self.rows else self.recoded(rows)

    def recoded(self, rows: np.ndarray) -> Self:
        """As `subset`, but drops the levels that no row has even if every row is kept."""
        return replace(self._recoded(self.ranks[rows]), previous=None)

    def coarsened(self) -> "Column":
        """With at most `_MOST_LEVELS` ordered levels, so that a table over them stays small.

        Neighbouring levels are merged into groups of about as many rows, named by their lowest.
        """
        if self.unordered or self.levels.size <= _MOST_LEVELS:
            return self
        tally = self.tally
        groups = (np.cumsum(tally) - tally) * (_MOST_LEVELS // 2) // tally.sum()
        starts = np.diff(groups, prepend=-1) > 0
        starts |= tally * (_MOST_LEVELS // 2) > tally.sum()  # a common value stays alone
        ranks = self.by_row(np.cumsum(starts, dtype=np.int32) - 1, MISSING)
        return replace(self, stored=ranks, levels=self.levels[: starts.size][starts])

    def without_order(self) -> "Column":
        return replace(self, unordered=True)._recoded(self.ranks)  # noqa: SLF001

    def _recoded(self, ranks: np.ndarray) -> Self:
        if not self.unordered and self.levels.size <= _SORT_BELOW * ranks.size:
            ranks = np.minimum(ranks, self.levels.size)
            seen = np.bincount(ranks, minlength=self.levels.size + 1)[:-1] > 0
            coded = np.append(np.cumsum(seen) - 1, MISSING).astype(np.int32)[ranks]
            return replace(self, stored=coded, levels=self.levels[seen])
        used, first, ranks = np.unique(ranks, return_index=True, return_inverse=True)
        kept = np.count_nonzero(used != MISSING)
        order = np.argsort(first[:kept]) if self.unordered else np.arange(kept)
        coded = np.append(np.argsort(order), MISSING).astype(np.int32)[ranks]
        return replace(self, stored=coded, levels=self.levels[used[order]])

    def earlier(self, steps: int) -> np.ndarray:
        """The row ``steps`` before each row in time, or -1."""
        rows = np.arange(self.rows)
        previous = np.append(rows - 1 if self.previous is None else self.previous, np.intp(-1))
        for _ in range(steps):
            rows = previous[rows]
        return rows

    def lagged(self, steps: int) -> "Column":
        """The column with each row's value from ``steps`` earlier, or a gap if it has none."""
        return replace(self, stored=np.append(self.ranks, np.int32(MISSING))[self.earlier(steps)])

    def shuffled(self, rng: np.random.Generator) -> "Column":
        """The column with its rows, gaps included, in a random order."""
        order = rng.permutation(self.rows).astype(np.int32)
        if isinstance(self.stored, Sparse):
            return replace(self, stored=self.stored._replace(indices=order[self.stored.indices]))
        return replace(self, stored=self.stored[order])

    def spacing(self) -> np.ndarray:
        """The levels as finite floats, up to a shift and a scale, for the paper's gap weights."""
        levels = self.levels
        if self.labelled or levels.size < 2:
            return np.arange(levels.size, dtype=np.float64)
        if levels.dtype.kind != "f":
            whole = levels.astype(np.int64).view(np.uint64)
            return (whole - whole[0]).astype(np.float64)
        finite = levels[np.isfinite(levels)].astype(np.float64)
        if finite.size < 2:
            return np.arange(levels.size, dtype=np.float64)
        finite = np.ldexp(finite, -np.frexp(np.abs(finite).max())[1])
        # An infinite step between levels would take all the weight, so it counts as an average one.
        gap = (finite[-1] - finite[0]) / (finite.size - 1)
        padded = np.concatenate([finite[:1] - gap, finite, finite[-1:] + gap])
        return padded[int(np.isfinite(levels[0])) :][: levels.size]

    def digest(self) -> bytes:
        """A hash of the column's values."""
        levels = repr(self.levels.tolist()).encode() if self.labelled else self.levels.tobytes()
        return hashlib.sha256(bytes([self.unordered]) + self.ranks.tobytes() + levels).digest()


def present(columns: Sequence[Column]) -> np.ndarray:
    """The indices of the rows at which no column has a gap."""
    return np.flatnonzero(np.logical_and.reduce([c.ranks != MISSING for c in columns]))


def shared_rows(columns: Sequence[Column]) -> list[Column]:
    """The columns, recoded on just the rows at which none has a gap."""
    if all(column.complete for column in columns):
        return list(columns)
    rows = present(columns)
    return [column.subset(rows) for column in columns]


def on_shared_rows(columns: Sequence[Column]) -> list[Column]:
    """As `shared_rows`, with every row left in its place: the others become gaps."""
    rows, found = present(columns), []
    for column in columns:
        own, ranks = column.subset(rows), np.full(column.rows, MISSING, np.int32)
        ranks[rows] = own.ranks
        found.append(replace(own, stored=ranks))
    return found


def canonical_order(columns: Sequence[Column]) -> list[int]:
    """Column indices sorted by content, so that neither input order nor names decide a draw."""

    def key(index: int) -> tuple[bytes, bytes, str]:
        column = columns[index]
        ordered = b"" if column.labelled else column.levels.tobytes()
        margin = hashlib.sha256(np.sort(column.tally).tobytes() + ordered).digest()
        return margin, column.digest(), repr(column.name)

    return sorted(range(len(columns)), key=key)
