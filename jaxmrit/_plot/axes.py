"""Where a pair's points and cells go in a picture, whatever draws it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.text import compact
from jaxmrit._data.columns import Column
from jaxmrit._data.rank_functions import midranks

_CRUSHED = 0.22
"""A column goes by rank if the middle 80% of its rows would take less of the axis than this."""
_RANK_TICKS = 5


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
    levels, kind, ticks, jitter = column.levels, column.levels.dtype.kind, None, 0.0
    suffix = " (seconds)" * (kind == "m")
    if column.labelled or kind == "b":
        ticks = {float(at): str(level) for at, level in enumerate(levels)}
        at, margin = np.arange(levels.size, dtype=float), 0.5
        jitter = rng.uniform(-0.3, 0.3, column.rows)  # type: ignore[assignment]
    else:
        second = np.timedelta64(1, "s")
        at = days(levels) if kind == "M" else levels / second if kind == "m" else levels
        at, tally = at.astype(float), column.tally
        if levels.size > 1 and _is_crushed(at, tally):
            values, at = at, midranks(tally)
            shown = np.searchsorted(at[1:] + at[:-1], 2 * np.linspace(0.02, 0.98, _RANK_TICKS))
            shown = shown[np.diff(at[shown], prepend=-1) > 0.8 / _RANK_TICKS]  # ties bunch them
            ticks = {
                at[k]: str(levels[k])[:10] if kind == "M" else compact(values[k]) for k in shown
            }
            suffix += " (by rank)"
        margin = 0.04 * np.ptp(at) if at.size > 1 else 0.5
    low, high = (at[0], at[-1]) if at.size else (0.0, 1.0)
    gaps = np.concatenate([[low - margin], at[1:] / 2 + at[:-1] / 2, [high + margin]])
    return Scale(at[column.ranks] + jitter, gaps, gaps[[0, *(cuts + 1), -1]], ticks, suffix)


def _is_crushed(at: np.ndarray, tally: np.ndarray) -> bool:
    low, high = at[np.searchsorted(np.cumsum(tally), np.array([0.1, 0.9]) * tally.sum())]
    with np.errstate(invalid="ignore", over="ignore"):
        span = at[-1] - at[0]
        return not 0 < span < np.inf or (at.size > 10 and high - low < _CRUSHED * span)


def excess(counts: np.ndarray) -> np.ndarray:
    """Pearson's (1900) residual of each cell: (count - expected) / sqrt(expected)."""
    expected = np.outer(counts.sum(1), counts.sum(0)) / max(counts.sum(), 1)
    return np.asarray((counts - expected) / np.sqrt(np.maximum(expected, 1e-9)))
