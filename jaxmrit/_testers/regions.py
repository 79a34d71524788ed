"""Where in the plane the points crowd or thin out.

Each axis is halved again and again by rank, down to a few rows at its ends. Under independence the
count of a rectangle of two such intervals is hypergeometric. Every rectangle gets its share of
alpha before the counts are seen, so the p-values hold for all of them at once.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxmrit._base.constants import SMALLEST
from jaxmrit._base.display import Tabular
from jaxmrit._base.text import number, plural, shorten
from jaxmrit._data.columns import Column
from jaxmrit._testers.interface import Detail

# Tuned against benchmarks/power.py.
_PARTS = 256
"""An axis is cut by rank into this many equal parts, from which its intervals are made."""
_WIDTHS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
"""The widths of the intervals, in those parts: powers of two, with one step between each two."""
_SHIFTS = 3
"""Intervals of one width overlap this many deep, so that some rectangle fits a patch closely."""
_SHORTLIST = 2000
"""For each region, the exact p-value is computed for this many rectangles, chosen by a bound."""


@dataclass(frozen=True, eq=False)
class Region:
    """A rectangle that holds more or fewer rows than independence predicts."""

    x: tuple[Any, ...]
    """The lowest and highest value inside. For a category, the level. Zoned times are in UTC."""
    y: tuple[Any, ...]
    observed: int
    expected: float
    pvalue: float
    """Adjusted for every rectangle that was looked at."""
    rows: np.ndarray = field(repr=False)
    """The positions in the data of the rows inside."""
    _ranks: tuple[int, ...] = field(repr=False)

    @property
    def crowded(self) -> bool:
        """Whether it holds more rows than expected."""
        return self.observed > self.expected


class Regions(Tabular, list[Region]):
    """A list of regions that prints as a table."""

    names: tuple[Hashable, ...] = ("x", "y")
    _left = 3

    def _table(self) -> tuple[str, list[list[str]]]:
        rows = [["", *map(shorten, self.names), "observed", "expected", "pvalue"]]
        for region in self:
            counts = f"{region.observed:,}", f"{region.expected:,.1f}", number(region.pvalue)
            kind = "crowded" if region.crowded else "thin"
            rows.append([kind, _range(region.x), _range(region.y), *counts])
        return f"{plural(len(self), 'region')} where the points crowd or thin out", rows


def _range(ends: tuple[Any, ...]) -> str:
    texts = [f"{end:.5g}" if isinstance(end, float) else shorten(end, 20) for end in ends]
    return " to ".join(dict.fromkeys(texts))


def rank_ranges(region: Region) -> tuple[int, ...]:
    """The first rank inside and the first past it, on x and then on y."""
    return region._ranks


class _Intervals(NamedTuple):
    ranks: np.ndarray
    """The first rank above each boundary, from 0 to the number of levels."""
    start: np.ndarray
    stop: np.ndarray
    log_share: np.ndarray
    """The log of each interval's share of alpha. Widths share equally, whatever their intervals."""


def _intervals(column: Column) -> _Intervals:
    below, n = np.append(0, np.cumsum(column.tally)), column.rows
    levels = np.arange(below.size - 1)
    families = [np.column_stack([levels, levels + 1])] if below.size <= _PARTS + 1 else []
    if not column.unordered:
        spans = []
        for width in _WIDTHS:
            starts = np.linspace(0, _PARTS - width, 1 + (_PARTS - width) // -(-width // _SHIFTS))
            spans.append((starts.round()[:, None] + [0, width]) * n / _PARTS)
        tails = np.unique(np.geomspace(3, max(n / 64, 3), 10).round())
        spans.append(np.vstack([np.outer(tails, [0, 1]), n - np.outer(tails, [1, 0])]))
        families += [np.searchsorted((below[1:] + below[:-1]) / 2, each) for each in spans]
    ends = np.concatenate(families)
    shares = np.concatenate([np.full(len(each), 1 / len(each)) for each in families])
    size = below[ends[:, 1]] - below[ends[:, 0]]
    # An interval with over half the rows says the same as its complement, so it is tested only if
    # it is a single value.
    usable = (size > 0) & (size < n) & ((2 * size <= n + 1) | (ends[:, 1] - ends[:, 0] == 1))
    ends, same = np.unique(ends[usable], axis=0, return_inverse=True)
    shares = np.bincount(same.ravel(), shares[usable])
    ranks = np.union1d(ends, [0, levels.size])
    start, stop = np.searchsorted(ranks, ends).T
    return _Intervals(ranks, start, stop, np.log(shares / shares.sum()))


def _values(column: Column, start: int, stop: int) -> tuple[Any, ...]:
    ends = column.levels[[start] if column.unordered else [start, stop - 1]]
    return tuple(ends if ends.dtype.kind in "mM" else ends.tolist())


class _Rectangles(NamedTuple):
    """Each is interval ``i`` of x by interval ``j`` of y."""

    i: np.ndarray
    j: np.ndarray
    inside: np.ndarray
    x_rows: np.ndarray
    """The rows in the interval of x, whatever their y."""
    y_rows: np.ndarray
    log_share: np.ndarray
    """The log of its share of alpha, halved because the test is two-sided."""
    promise: np.ndarray
    """Half the G statistic of its 2 x 2 table, plus ``log_share``: about -log of its p-value."""

    def only(self, indices: Any) -> "_Rectangles":
        return _Rectangles._make(each[indices] for each in self)


def _promising(table: np.ndarray, x: _Intervals, y: _Intervals, alpha: float) -> _Rectangles:
    """The rectangles that may be significant, likeliest first. ``table`` is cumulative counts."""
    n, by_x = table[-1, -1], table[x.stop] - table[x.start]
    inside = by_x[:, y.stop] - by_x[:, y.start]
    rows, columns = by_x[:, -1], table[-1, y.stop] - table[-1, y.start]
    # Only rectangles two deviations from their mean are followed up, which saves most of the time.
    variance = np.outer(rows * (1 - rows / n), columns / n * (1 - columns / n))
    i, j = np.nonzero((inside - np.outer(rows, columns / n)) ** 2 > 4 * variance)
    k, r, c = inside[i, j], rows[i], columns[j].astype(float)
    counts = k, r - k, c - k, n - r - c + k
    expected = r * c / n, r * (n - c) / n, (n - r) * c / n, (n - r) * (n - c) / n
    log_share = x.log_share[i] + y.log_share[j] - np.log(2)
    promise = sum(map(scipy.special.rel_entr, counts, expected)) + log_share
    kept = np.flatnonzero(promise > -np.log(alpha) - np.log(n))
    order = kept[np.argsort(-promise[kept], kind="stable")]
    return _Rectangles(i, j, k, r, c, log_share, promise).only(order)


def _most_significant(some: _Rectangles, n: int) -> tuple[_Rectangles, float]:
    """The rectangle with the least p = (Fisher's (1935) exact tail) / (share of alpha), and p."""
    k, r, c = some.inside, some.x_rows, some.y_rows
    law = scipy.stats.hypergeom(n, r, c.astype(int))
    tail = np.where(k * n > r * c, law.sf(k - 1), law.cdf(k))
    pvalues = np.maximum(tail * np.exp(-some.log_share), SMALLEST)
    # Two rectangles can be cells of one 2 x 2 table. The one that stands out more is named.
    contrast = np.abs(np.log((k + 0.5) / (r * c / n + 0.5)))
    index = np.lexsort((-contrast, -some.promise.round(6), np.log(pvalues).round(6)))[0]
    return some.only(index), float(pvalues[index])


def find(detail: Detail, alpha: float, most: int) -> Regions:
    """Up to ``most`` rectangles with p <= alpha: each the best that overlaps none before it."""
    found, columns, n = Regions(), detail.columns, detail.columns[0].rows
    found.names = tuple(
        f"{c.name} (residual rank)" if residual else c.name
        for c, residual in zip(columns, detail.residual, strict=True)
    )
    if not detail.rows.size:
        return found
    x, y = map(_intervals, columns)
    a = np.searchsorted(x.ranks, columns[0].ranks, "right")
    b = np.searchsorted(y.ranks, columns[1].ranks, "right")
    table = np.bincount(a * y.ranks.size + b, minlength=x.ranks.size * y.ranks.size)
    left = _promising(table.reshape(x.ranks.size, -1).cumsum(0).cumsum(1), x, y, alpha)
    while left.i.size and len(found) < most:
        best, pvalue = _most_significant(left.only(slice(_SHORTLIST)), n)
        if pvalue > alpha:
            break
        top, bottom, low, high = x.start[best.i], x.stop[best.i], y.start[best.j], y.stop[best.j]
        ranks = *x.ranks[[top, bottom]].tolist(), *y.ranks[[low, high]].tolist()
        members = detail.rows[(a > top) & (a <= bottom) & (b > low) & (b <= high)]
        values = _values(columns[0], *ranks[:2]), _values(columns[1], *ranks[2:])
        expected = float(best.x_rows * best.y_rows / n)
        found.append(Region(*values, members.size, expected, pvalue, members, ranks))
        clear = (x.stop[left.i] <= top) | (x.start[left.i] >= bottom)
        left = left.only(clear | (y.stop[left.j] <= low) | (y.start[left.j] >= high))
    return found
