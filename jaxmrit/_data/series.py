"""The arguments that make rows a series: ``lags``, ``time`` and ``subject``."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._base.errors import is_from, note
from jaxmrit._base.text import plural
from jaxmrit._data.columns import Column
from jaxmrit._data.encode import NESTED, encode
from jaxmrit._data.frames import Finder, Frame, UnknownColumnError, as_vector, check_aligned
from jaxmrit._data.ids import KEPT_ASIDE
from jaxmrit._data.subjects import Subjects
from jaxmrit._data.timeline import is_dated, timeline

_FEW_SUBJECTS = 12
"""With fewer, even a perfect relation between subjects does not reach p = 0.001."""


class Series(NamedTuple):
    """``time`` and ``subject`` are each a name, values or None."""

    lags: int = 0
    time: Any = None
    subject: Any = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Series":
        """The series that a call's checked options describe."""
        return cls(int(options.get("lags") or 0), options.get("time"), options.get("subject"))

    def by_name(self) -> "Series":
        """A copy for use with other tables: names are kept, and arrays of values become ``...``."""
        return Series(self.lags, *(k if k is None or _is_key(k) else ... for k in self[1:]))

    def again(self, frame: Frame, time: Any, subject: Any) -> "Series":
        """The series for a new table. An argument left as None reuses its name, if that exists."""
        chosen = {"time": time, "subject": subject}
        for argument, key in zip(chosen, self[1:], strict=True):
            if chosen[argument] is None and key is not None:
                if _is_key(key) and _is_in(argument, key, frame):
                    chosen[argument] = key
                else:
                    note(
                        f"data has no {argument}, so lags ignore it; pass {argument}= if it has one"
                    )
        return Series(self.lags, **chosen)

    def indices(self, frame: Frame) -> set[int]:
        """The columns of ``frame`` that are named here, and so are not to be tested."""
        found = (frame.finder.get(key) for key in self[1:] if _is_key(key))
        return {index for index in found if index is not None}


NO_SERIES = Series()


def in_series(
    series: Series, frames: Sequence[Frame], columns: list[Column], given: list[Column]
) -> tuple[list[Column], list[Column]]:
    """The columns and conditions with `Column.previous` set, if there are lags.

    Without lags, a subject goes before the conditions as `Subjects`.
    The subject and the time since the previous row join the conditions if `timeline` gives them.
    ``frames`` are the arguments that the columns came from, in which names are looked up.
    """
    if not series.lags:
        subject = _column("subject", series.subject, frames)
        return columns, given if subject is None else [_as_subjects(subject, given), *given]
    time, subject = (_column(name, getattr(series, name), frames) for name in ("time", "subject"))
    if subject and subject.tally.max() < 2:
        raise ValueError(f"subject: no value of {subject.name!r} is repeated, so no row has a past")
    index = [] if time and subject else [encode(*each) for each in _index_levels(frames)]
    dated = [column for column in index if is_dated(column)]
    if time is None and len(dated) != 1:
        dated = [column for column in (*columns, *given) if is_dated(column) and _rises(column)]
    chosen = time or (dated[0] if len(dated) == 1 else None)
    # An index level is taken as the subject only if another gives the time, as in a panel.
    groupings = [*given, *(index if chosen else ())]
    groupings = [column for column in groupings if chosen is None or column.name != chosen.name]
    found = timeline(columns[0].rows, series.lags, chosen, subject, groupings, time is not None)

    if found.subject is not None:
        given = [found.subject, *(each for each in given if not _same_groups(each, found.subject))]
    if found.elapsed is not None:
        given = [*given, found.elapsed]
    if np.array_equal(found.previous, np.arange(-1, found.previous.size - 1)):
        return columns, given
    columns, given = ([replace(c, previous=found.previous) for c in cs] for cs in (columns, given))
    return columns, given


def _as_subjects(column: Column, given: Sequence[Column]) -> Subjects:
    name, count = column.name, column.levels.size
    if count < MIN_ROWS:
        raise ValueError(
            f"subject: {name!r} has {plural(count, 'value')}, and a test needs at least {MIN_ROWS} "
            "subjects; to test within just these, put it in given"
        )
    if any(_same_groups(each, column) and each.unordered for each in given):
        raise ValueError(
            f"{name!r} is both the subject and in given; drop it from given, and pass "
            "variation='within' (--variation within) for relations within subjects alone"
        )
    if column.tally.max() < 2:
        note(f"no value of {name!r} is repeated, so each row is a subject of its own")
    elif count < _FEW_SUBJECTS:
        note(
            f"{name!r} has only {count} subjects, and so few can show little however many rows "
            "each has; finding nothing is no sign that there is nothing"
        )
    if lacking := int((column.ranks == MISSING).sum()):
        note(f"left out {plural(lacking, 'row')} with no value of {name!r}")
    return Subjects(name, column.ranks, column.levels, unordered=True)


def _is_key(key: Any) -> bool:
    return isinstance(key, str | int | np.integer)


def _is_in(argument: str, key: Any, frame: Frame) -> bool:
    try:
        look_up(argument, key, [frame])
    except UnknownColumnError:
        return False
    return True


def _column(argument: str, key: Any, frames: Sequence[Frame]) -> Column | None:
    if key is None:
        return None
    if _is_key(key):
        values, name = look_up(argument, key, frames)
    else:
        frame = as_vector(key, argument)
        check_aligned([*frames, frame])
        values, name = frame.values[0], frame.names[0]
    column = encode(values, name, categorical=argument == "subject")
    if column.unusable == NESTED:
        raise TypeError(f"{argument} {NESTED}")
    return replace(column, unusable=None)


def look_up(argument: str, key: Any, frames: Sequence[Frame]) -> tuple[Any, Hashable]:
    """(values, name) of ``key``, sought in the columns, then an index, then an AnnData's obs."""
    if frames[0].label == "data" and (index := frames[0].finder.get(key)) is not None:
        return frames[0].values[index], frames[0].names[index]
    about = frames[0].annotations
    named = {} if about is None else dict(about.items())
    named |= {name: values for values, name in _index_levels(frames)}
    for frame in frames[::-1]:
        named |= zip(frame.names, frame.values, strict=True)
    names = list(named)
    name = names[Finder(names, positions=False).find(key, argument)]
    return named[name], name


def row_labels(frames: Sequence[Frame]) -> list[Column]:
    """The labels and whole numbers that repeat, in a pandas index or an AnnData's obs."""
    about = frames[0].annotations
    named = _index_levels(frames) + ([] if about is None else [(v, k) for k, v in about.items()])
    return [
        encode(values, name, categorical=values.dtype.kind == "O")
        for values, name in named
        if values.dtype.kind in "Oiu" and not values.is_unique
    ]


def _index_levels(frames: Sequence[Frame]) -> list[tuple[Any, Hashable]]:
    """The values and the name of each level of a pandas index."""
    index = next((index for frame in frames for _, index in frame.indexes), None)
    if index is None or (
        is_from(index, "pandas", "RangeIndex") and index.name in (None, KEPT_ASIDE)
    ):
        return []
    unnamed = ["index"] if index.nlevels == 1 else [f"index {k}" for k in range(index.nlevels)]
    names = [name or default for name, default in zip(index.names, unnamed, strict=True)]
    return [(index.get_level_values(level), name) for level, name in enumerate(names)]


def _rises(column: Column) -> bool:
    """Whether dates mostly rise from row to row, as those of a series or a panel do."""
    steps = np.diff(column.ranks[column.ranks != MISSING])
    return bool(steps.size and (steps > 0).mean() > 2 / 3)


def _same_groups(one: Column, other: Column) -> bool:
    same_size = one.levels.size == other.levels.size
    return same_size and np.array_equal(one.without_order().ranks, other.ranks)
