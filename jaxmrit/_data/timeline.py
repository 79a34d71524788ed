"""Which row comes one step before which, from the times and the subjects of the rows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._base.errors import is_from, note
from jaxmrit._base.text import plural
from jaxmrit._data.columns import Column
from jaxmrit._data.encode import encode

ELAPSED = "time since the last row"
# Rules of thumb, with no benchmark: tests/data/test_series.py holds their cases.
_JITTER = 0.15
"""k usual steps may be off by this share of a step, times sqrt(k). Months differ by up to 11%."""
_MOSTLY_WHOLE, _OFTEN_SINGLE = 0.9, 0.25
"""Times are regular if at least these shares of the intervals are whole steps, and one step."""
_FEWEST_DAYS = 14
"""With at least this many distinct days, a weekday that never occurs is taken to be a day off."""
_SHORTEST_RUNS = 3
"""Whole numbers are taken for subjects only if each has at least this many rows on average."""


class Timeline(NamedTuple):
    previous: np.ndarray
    """``[N]``: the row one step before each row, or -1."""
    subject: Column | None
    """The subject as a category to condition on, or None if too few of its rows have a past."""
    elapsed: Column | None
    """The time since the previous row, if the times are irregular."""


def timeline(
    rows: int,
    lags: int,
    time: Column | None,
    subject: Column | None,
    groupings: Sequence[Column],
    strict: bool,
) -> Timeline:
    """Link each row to the one before it in time, within its subject.

    With no ``subject``, one is sought among ``groupings``. ``strict`` refuses repeated times.
    """
    ticks = np.arange(rows, dtype=np.float64) if time is None else _ticks(time)
    subject = subject or _implied_subject(groupings, ticks)
    codes = np.zeros(rows, np.int32) if subject is None else subject.ranks
    earlier, later = _successive(ticks, codes)
    intervals, elapsed = ticks[later] - ticks[earlier], None
    if time is not None and not intervals.all():
        _report_repeats(time, subject, later[intervals.argmin()], strict)
        return timeline(rows, lags, None, subject, groupings, strict)
    if time is not None and intervals.size:
        single = _single_steps(intervals)
        if single is None:
            elapsed = _elapsed(time, later, intervals)
        elif not single.all():
            note(
                f"the times in {time.name!r} have {plural(int((~single).sum()), 'gap')}; no lag "
                "crosses one, so the rows just after them are left out"
            )
            earlier, later = earlier[single], later[single]
    previous = np.full(rows, -1, np.int32)
    previous[later] = earlier
    # Most subjects then have just one row with a full past. Taking out each subject's mean would
    # leave nothing of it, and rows of different subjects are independent anyway.
    if subject is not None and rows < (lags + 2) * subject.levels.size - subject.levels.size // 2:
        subject = None
    return Timeline(previous, subject and subject.without_order(), elapsed)


def is_dated(column: Column) -> bool:
    levels = column.levels
    return levels.dtype.kind == "M" or (levels.size > 0 and is_from(levels[0], "pandas", "Period"))


def _successive(ticks: np.ndarray, subjects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of rows that follow each other within a subject."""
    order = np.lexsort((ticks, subjects))
    order = order[~np.isnan(ticks[order]) & (subjects[order] != MISSING)]
    same = subjects[order[1:]] == subjects[order[:-1]]
    return order[:-1][same], order[1:][same]


def _ticks(time: Column) -> np.ndarray:
    """Each row's time as a number, or NaN. Days off do not count."""
    levels = time.levels
    if time.labelled and is_dated(time):
        levels = np.array([period.ordinal for period in levels])
    elif time.labelled:
        levels = _from_labels(time)
    if levels.dtype.kind in "mM" and levels.size:
        if np.datetime_data(levels.dtype)[0] in "YM":
            levels = levels.astype(f"{levels.dtype.kind}8[us]")
        days = (levels - levels.min()) / np.timedelta64(1, "D")
        levels = _working_days(days) if levels.dtype.kind == "M" else days
    elif levels.dtype.kind in "iu" and levels.size:
        levels = levels - levels.min()  # float64 would round nanoseconds since 1970
    ticks = time.by_row(levels.astype(np.float64), np.nan)
    return np.where(np.isinf(ticks), np.nan, ticks)


def _from_labels(time: Column) -> np.ndarray:
    """The labels as numbers, or dates written year first, or else positions on an ordered scale."""

    def month(quarter: re.Match[str]) -> str:
        return f"-{3 * int(quarter[1]):02d}"

    texts = [re.sub(r"[- ]?[Qq]([1-4])$", month, str(label).strip()) for label in time.levels]
    for kind in ("f8", "M8[us]"):
        try:
            return np.array(texts, kind)
        except ValueError:
            continue
    if not time.unordered:
        return np.arange(time.levels.size)
    raise ValueError(
        f"time must hold numbers or dates, but {time.name!r} holds labels like "
        f"{time.levels[0]!r}; convert them, or give them an order"
    )


def _working_days(days: np.ndarray) -> np.ndarray:
    """Number near-daily times by the days of the week that occur, so that Monday follows Friday."""
    whole = np.round(days)
    daily = np.abs(days - whole).max() < _JITTER and days.size >= _FEWEST_DAYS
    if not daily or np.median(np.diff(np.sort(whole))) > 3:
        return days
    week, weekday = np.divmod(whole, 7)
    used, index = np.unique(weekday, return_inverse=True)
    return np.asarray(week * used.size + index)


def _single_steps(intervals: np.ndarray) -> np.ndarray | None:
    """Which intervals are one usual step, or None if the times are not regular."""
    ordered, reach = np.sort(intervals), 1 + _JITTER
    first, last = np.searchsorted(ordered, [ordered / reach, ordered * reach])
    commonest = np.argmax(last - first)
    steps = intervals / np.median(ordered[first[commonest] : last[commonest]])
    nearest = np.maximum(np.round(steps), 1)
    whole = np.abs(steps - nearest) <= _JITTER * nearest**0.5
    single = whole & (nearest == 1)
    return single if whole.mean() >= _MOSTLY_WHOLE and single.mean() >= _OFTEN_SINGLE else None


def _elapsed(time: Column, later: np.ndarray, intervals: np.ndarray) -> Column:
    """The intervals as a column. A long one enlarges every column's shock, mimicking dependence."""
    note(
        f"the times in {time.name!r} are irregular, so each lag is the row before, however long "
        f"ago, and the {ELAPSED} is a condition"
    )
    elapsed = np.full(time.rows, np.median(intervals))
    elapsed[later] = intervals
    return encode(elapsed, ELAPSED)


def _report_repeats(time: Column, subject: Column | None, row: int, strict: bool) -> None:
    within = "" if subject is None else f" within one {subject.name!r}"
    fault = f"the time {time.levels[time.ranks[row]]} is repeated in {time.name!r}{within}"
    advice = "name what tells those rows apart as subject (--subject), or average them"
    if strict:
        raise ValueError(f"{fault}; {advice}")
    note(f"{fault}, so lags follow the order of the rows; {advice}")


def _implied_subject(groupings: Sequence[Column], ticks: np.ndarray) -> Column | None:
    """The grouping that tells repeated times apart, or else the finest that comes in runs."""
    groupings = sorted(filter(_is_grouping, groupings), key=lambda column: column.levels.size)
    earlier, later = _successive(ticks, np.zeros(ticks.size, np.int32))

    def tells_apart(column: Column) -> bool:
        before, after = _successive(ticks, column.ranks)
        return bool((ticks[before] != ticks[after]).all())

    def in_runs(column: Column) -> bool:
        ranks = column.ranks[np.append(earlier[:1], later)]
        changes = np.count_nonzero(np.diff(ranks[ranks != MISSING]))
        return bool(changes < column.levels.size)

    if (ticks[earlier] == ticks[later]).any():
        found = next(filter(tells_apart, groupings), None)
    else:
        found = next(filter(in_runs, groupings[::-1]), None)
    if found is not None:
        note(f"took {found.name!r} as the subject, so no lag crosses from one of them to another")
    return found


def _is_grouping(column: Column) -> bool:
    levels = column.levels
    if column.labelled or levels.size < 2:
        return 1 < levels.size < column.rows
    whole = levels.dtype.kind in "biuf" and bool((levels == np.floor(levels.astype(float))).all())
    return whole and column.rows >= _SHORTEST_RUNS * levels.size
