"""Where a pair's points and cells go in a picture, whatever draws it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._base.text import compact
from jaxmrit._data.columns import Column
from jaxmrit._data.rank_functions import midranks
from jaxmrit._plot.excess import FEW_LEVELS

_CRUSHED = 0.22
"""A column goes by rank if the middle 80% of its rows would take less of the axis than this."""
_RANK_TICKS = 5
_TIED, _JITTER = 2, 0.3
"""With more than so many rows for each value, points are spread by this share of a step."""


class Scale(NamedTuple):
    points: np.ndarray
    """The coordinate of each row."""
    gaps: np.ndarray
    """The coordinate of the boundary just below each rank, and of the axis's upper end."""
    edges: np.ndarray
    """The coordinates of the edges of the grid's cells, the two outer ones included."""
    ticks: dict[float, str] | None
    """The label at each tick. None where coordinates are values, so any round ones will do."""
    suffix: str
    """What follows the column's name in the axis label, such as " (by rank)"."""


def in_days(dates: np.ndarray) -> np.ndarray:
    """Dates as days since 1970."""
    return np.asarray(dates.astype("M8[ms]").astype(float) / 86_400_000)


def scale_of(
    column: Column, cuts: np.ndarray, rng: np.random.Generator, days: Callable[..., Any] = in_days
) -> Scale:
    """A column's axis: by level, by value, or by rank where a long tail would crush the grid."""
    levels, kind, tally, ticks = column.levels, column.levels.dtype.kind, column.tally, None
    suffix, is_tied = " (seconds)" * (kind == "m"), column.rows > _TIED * levels.size
    if column.labelled or kind == "b" or (is_tied and kind in "iuf" and levels.size <= FEW_LEVELS):
        labels = map(str, levels) if column.labelled or kind == "b" else _distinct(levels)
        ticks = {float(at): label for at, label in enumerate(labels)}
        at, margin, room = np.arange(levels.size, dtype=float), 0.5, np.ones(levels.size)
    else:
        second = np.timedelta64(1, "s")
        at = days(levels) if kind == "M" else levels / second if kind == "m" else levels
        at = at.astype(float)
        if levels.size > 1 and _is_crushed(at, tally):
            values, at, room = at, midranks(tally), tally / column.rows
            shown = np.searchsorted(at[1:] + at[:-1], 2 * np.linspace(0.02, 0.98, _RANK_TICKS))
            shown = shown[np.diff(at[shown], prepend=-1) > 0.8 / _RANK_TICKS]  # ties bunch them
            ticks = {
                at[k]: str(levels[k])[:10] if kind == "M" else compact(values[k]) for k in shown
            }
            suffix += " (by rank)"
            room = np.minimum(room, 3 * np.fmin(np.diff(at, prepend=-1), np.diff(at, append=2)) / 2)
        else:
            room = np.full(at.size, np.diff(at).min() if at.size > 1 else 0)
        room = room * is_tied
        margin = max(0.04 * np.ptp(at), room[[0, -1]].max() / 2) if at.size > 1 else 0.5
    jitter = rng.uniform(-_JITTER, _JITTER, column.rows) * room[column.ranks]
    low, high = (at[0], at[-1]) if at.size else (0.0, 1.0)
    gaps = np.concatenate([[low - margin], at[1:] / 2 + at[:-1] / 2, [high + margin]])
    return Scale(at[column.ranks] + jitter, gaps, gaps[[0, *(cuts + 1), -1]], ticks, suffix)


def _is_crushed(at: np.ndarray, tally: np.ndarray) -> bool:
    low, high = at[np.searchsorted(np.cumsum(tally), np.array([0.1, 0.9]) * tally.sum())]
    with np.errstate(invalid="ignore", over="ignore"):
        span = at[-1] - at[0]
        return not 0 < span < np.inf or (at.size > 10 and high - low < _CRUSHED * span)


def _distinct(values: np.ndarray) -> list[str]:
    """As short as they can be and still differ."""
    spelled = ([compact(float(value), digits) for value in values] for digits in (3, 6, 17))
    return next((each for each in spelled if len(set(each)) == len(each)), list(map(str, values)))


def with_sorted_labels(column: Column) -> Column:
    """So that a category's levels come in the same order in every panel."""
    if not column.unordered:
        return column
    order = np.argsort([str(level).zfill(20 * str(level).isdecimal()) for level in column.levels])
    ranks = column.by_row(np.argsort(order).astype(np.int32), MISSING)
    return replace(column, stored=ranks, levels=column.levels[order])
