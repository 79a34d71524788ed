"""Columns as coordinates, and pairs as shaded cells, from which the page's script draws plots."""

import math
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.text import compact, printable
from jaxmrit._data.columns import Column, on_shared_rows, present
from jaxmrit._data.rank_functions import midranks
from jaxmrit._plot.axes import Scale, scale_of, with_sorted_labels
from jaxmrit._plot.excess import FEW_LEVELS, Binned, Conditions, even_cuts, excess, reach

_DIGITS = np.frombuffer(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/", "u1")
_STEPS = 4094
"""A coordinate is two digits, from 0 to this. The next number stands for a gap."""
_SHADES = 20  # on each side of white; a cell is one digit
_DRAWN, _COUNTED = (2_200_000, 200, 2000), (2**23, 2000, 50_000)
"""Rows are sampled down to so many for all columns together, and then held within these bounds.
The first keeps the page small, and the second the time to shade its cells."""
_MOST_COLOURS, _CELLS_AT_ONCE = 6, 2**22
_ASIDE, _MOST_OWN = 0.2, 500
"""A pair is `_lopsided` if its mean rank is this far off the middle. So many get new axes."""


class Panel(NamedTuple):
    """One plot for each pair. ``x`` and ``y`` number its series, or are -1 if it has none."""

    label: str
    x: list[int]
    y: list[int]
    cells: list[str]
    colours: dict[str, Any] | None


class View(NamedTuple):
    """One way to look at the pairs, with its panels side by side."""

    label: str
    explanation: str
    panels: list[Panel]


class Plots:
    """Collects the ``series`` of a page that will have about ``size`` of them."""

    def __init__(self, size: int) -> None:
        self.series: list[dict[str, Any]] = []
        self._drawn, self._counted = (
            int(np.clip(total // max(size, 1), low, high))
            for total, low, high in (_DRAWN, _COUNTED)
        )

    def panel(
        self,
        columns: Sequence[Column],
        ends: np.ndarray,
        given: Sequence[Column] = (),
        suffixes: Sequence[str] | None = None,
        label: str = "",
    ) -> Panel:
        """For the pairs of ``columns`` at ``ends[2, P]``, or none where those are -1.

        The shading allows for the conditions ``given``. A suffix follows each column's name.
        """
        rows = columns[0].rows
        sample = np.random.default_rng(0).permutation(rows)[: self._counted]
        given = [with_sorted_labels(column.recoded(sample)) for column in given]
        conditions = Conditions(given) if given and present(given).size else None
        binned, numbers = {}, np.full(len(columns) + 1, -1)

        def add(column: Column, index: int) -> int:
            cuts, number = even_cuts(column), len(self.series)
            binned[number] = Binned.of(column, cuts, conditions)
            found = _series(column, cuts, self._drawn, suffixes[index] if suffixes else "")
            self.series.append(found | {"rows": rows, "counted": sample.size})
            return number

        used = np.unique(ends[ends >= 0]).tolist()
        sampled = {index: with_sorted_labels(columns[index].recoded(sample)) for index in used}
        numbers[used] = [add(column, index) for index, column in sampled.items()]
        series = numbers[ends]
        for pair in _lopsided(sampled, ends)[:_MOST_OWN]:
            own = on_shared_rows([sampled[index] for index in ends[:, pair]])
            series[:, pair] = list(map(add, map(with_sorted_labels, own), ends[:, pair]))
        x, y = series.tolist()
        return Panel(label, x, y, _cells(binned, series), _colours(given, self._drawn))


def _lopsided(columns: dict[int, Column], ends: np.ndarray) -> list[int]:
    """The pairs whose shared rows lie in a narrow part of one column, as when the other is missing
    under a limit. They need axes and cells of their own."""
    gappy, found = {k for k, column in columns.items() if not column.complete}, []
    places = {k: c.by_row(midranks(c.tally), np.nan) for k, c in columns.items() if gappy}
    for pair, (i, j) in enumerate(ends.T.tolist()):
        if i in gappy or j in gappy:
            shared = ~np.isnan(places[i] + places[j])
            if shared.any() and max(abs(places[k][shared].mean() - 0.5) for k in (i, j)) > _ASIDE:
                found.append(pair)
    return found


def _text(numbers: np.ndarray) -> str:
    return _DIGITS[numbers].tobytes().decode()


def _series(column: Column, cuts: np.ndarray, drawn: int, suffix: str) -> dict[str, Any]:
    rows = present([column])
    scale = scale_of(
        replace(column, stored=column.ranks[rows]), cuts, np.random.default_rng(_seed(column))
    )
    ticks = scale.ticks or _round_ticks(column, scale)

    if not column.unordered:  # an order needs only some of its labels
        ticks = dict(list(ticks.items())[:: -(-len(ticks) // FEW_LEVELS) or 1])

    def placed(values: Any) -> np.ndarray:
        return np.interp(values, scale.gaps[[0, -1]], (0, _STEPS)).round().astype(int)

    points = np.full(column.rows, _STEPS + 1)
    points[rows] = placed(scale.points)
    is_ranks = "rank" in suffix
    return {
        "name": printable(column.name) + suffix + ("" if is_ranks else scale.suffix),
        "points": _text(np.stack(np.divmod(points[:drawn], _DIGITS.size), 1)),
        "ticks": placed(list(ticks)).tolist(),
        "labels": list(map(printable, ticks.values())),
        "edges": placed(scale.edges).tolist(),
    }


def _seed(column: Column) -> int:
    """Two columns with the same jitter would seem to lie on little diagonals."""
    return zlib.crc32(str(column.name).encode(errors="replace"))


def _round_ticks(column: Column, scale: Scale) -> dict[float, str]:
    low, high = scale.gaps[[0, -1]]
    if column.levels.dtype.kind == "M":
        places = np.linspace(low, high, 7)[1::2]
        times = np.datetime_as_string((places * 86_400).astype(int).astype("M8[s]"))
        return {
            p: t[:10] if high - low > 3 else t[:16].replace("T", " ")
            for p, t in zip(places, times, strict=True)
        }
    if not high > low:  # one value, too large for a margin to show
        return {low: compact(low)}
    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(unit * k for k in (1, 2, 5, 10) if unit * k * 6 >= high - low)
    step = max(step, 1) if column.levels.dtype.kind in "iu" else step
    digits = 2 + max(int(math.log10(max(abs(low), abs(high), step) / step)), 1)
    places = step * np.array(range(math.ceil(low / step), math.floor(high / step) + 1), float)
    return {place: compact(place, digits) for place in places}


def _cells(binned: dict[int, Binned], ends: np.ndarray) -> list[str]:
    """For each pair a digit for each cell, with x varying slowest. Like grids go together."""
    cells, alike = [""] * ends.shape[1], defaultdict(list)
    for pair, (i, j) in enumerate(ends.T.tolist()):
        if i >= 0:
            alike[binned[i].inside.shape, binned[j].inside.shape].append(pair)
    for shapes, pairs in alike.items():
        step = max(_CELLS_AT_ONCE // sum(map(math.prod, shapes)), 1)
        for some in (pairs[start : start + step] for start in range(0, len(pairs), step)):
            found = excess(
                *(_stacked([binned[k] for k in each]) for each in ends[:, some].tolist())
            )
            shades = np.rint(_SHADES * (1 + found / reach(found))).astype(int)
            for pair, each in zip(some, shades, strict=True):
                cells[pair] = _text(each)
    return cells


def _stacked(some: list[Binned]) -> Binned:
    inside, left = zip(*some, strict=True)
    return Binned(np.array(inside), None if left[0] is None else np.array(left))


def _colours(given: Sequence[Column], drawn: int) -> dict[str, Any] | None:
    """The points are coloured by the first condition that is a category of few levels."""
    for column in given:
        if column.unordered and 1 < column.levels.size <= _MOST_COLOURS:
            return {
                "name": printable(column.name),
                "labels": list(map(printable, column.levels)),
                "points": _text(np.minimum(column.ranks[:drawn], _DIGITS.size - 1)),
            }
    return None
