"""Coding the columns of a call's arguments, as its options ask."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._base.threads import map_columns
from jaxmrit._data.arguments import is_name
from jaxmrit._data.columns import Column
from jaxmrit._data.encode import encode, is_id
from jaxmrit._data.frames import Finder, Frame, as_keys, check_aligned
from jaxmrit._data.ids import ID_NAME, check_same_rows
from jaxmrit._data.series import NO_SERIES, Series

MAX_ROWS = 2**30


class Coding(NamedTuple):
    """The options that say how values become columns."""

    categorical: Any = None
    nan_policy: str = "omit"
    series: Series = NO_SERIES
    seed: int = 0
    drops_summaries: bool = True
    """Whether a counter's summaries are left out. An older checkpoint was made with them."""

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Coding":
        """The coding that a call's checked options ask for."""
        policy = options.get("nan_policy") or "omit"
        return cls(options.get("categorical"), policy, Series.of(options), options.get("seed") or 0)

    def renamed(self, old: str, new: Hashable) -> "Coding":
        """A copy with the name ``new`` in place of ``old`` in ``categorical``."""
        keys = as_keys(self.categorical)
        is_old = [isinstance(key, str) and key == old for key in keys]
        keys = [new if is_it else key for key, is_it in zip(keys, is_old, strict=True)]
        return self._replace(categorical=keys) if any(is_old) else self


def coded(
    frames: Sequence[Frame], coding: Coding, wanted: Sequence[list[int]] = ()
) -> list[list[Column]]:
    """Code the ``wanted`` columns of the first frames, and all columns of the others."""
    check_aligned(frames)
    rows = frames[0].rows
    if not MIN_ROWS <= rows <= MAX_ROWS:
        raise ValueError(
            f"{frames[0].label} has {rows:,} row(s); a test needs at least {MIN_ROWS} rows and "
            f"takes at most {MAX_ROWS:,}"
        )
    parts = []
    for number, (frame, declared) in enumerate(
        zip(frames, _declared(frames, coding.categorical), strict=True)
    ):
        indices = wanted[number] if number < len(wanted) else range(len(frame.names))
        inputs = ((frame.values[p], frame.names[p], p in declared) for p in indices)
        columns = map_columns(lambda each: encode(*each), inputs, rows)
        for column in columns:
            if coding.nan_policy == "raise" and not column.complete:
                raise ValueError(
                    f"column {column.name!r} of {frame.label} has missing values and "
                    "nan_policy='raise'; use nan_policy='omit' to drop them pair by pair"
                )
        parts.append(columns)
    _check_id_columns(frames, parts)
    return parts


def id_columns(columns: Sequence[Column]) -> dict[Hashable, np.ndarray]:
    """Labels that rarely repeat, and distinct whole numbers under a name like ``sample_id``."""

    def is_serial(c: Column) -> bool:
        return (
            c.levels.size == c.rows
            and c.levels.dtype.kind in "iu"
            and bool(ID_NAME.search(str(c.name)))
        )

    return {
        c.name: c.by_row(c.levels) if is_serial(c) else c.by_row(c.levels, None)
        for c in columns
        if is_id(c) or is_serial(c)
    }


def _check_id_columns(frames: Sequence[Frame], parts: list[list[Column]]) -> None:
    """Tables that came with no index may still have their IDs, in a column."""
    first, *others = map(id_columns, parts) if frames[1:] else [{}]
    for frame, own in zip(frames[1:], others, strict=True):
        if (own or first) and not (frames[0].labels and frame.labels):
            ours, theirs = first or frames[0].labels, own or frame.labels
            sure = not (first and own) or bool(first.keys() & own.keys())
            check_same_rows((frames[0].label, frame.label), ours, theirs, sure)


def _declared(frames: Sequence[Frame], categorical: Any) -> list[set[int]]:
    """The columns of each frame that ``categorical`` picks by name, position or argument."""
    every = [(number, p) for number, frame in enumerate(frames) for p in range(len(frame.names))]
    named = any(is_name(categorical, frame) for frame in frames if isinstance(categorical, tuple))
    keys = [categorical] if named else as_keys(categorical)
    if isinstance(categorical, bool | np.bool_):
        keys = keys * len(every)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) not in (len(every), len(frames[0].names)):
            raise ValueError(
                f"categorical has {len(keys)} flags for {len(frames[0].names)} columns; "
                "pass one per column, or names"
            )
        picked = [index for index, flag in zip(every, keys, strict=False) if flag]
    else:
        picked = []
        for key in keys:
            found = [(number, p) for number, p in every if frames[number].names[p] == key]
            if isinstance(key, Integral) and frames[0].label == "data":
                found = found[:1]  # an unnamed `other` has a column of this number too
            found = found or [(s, p) for s, p in every if frames[s].label.split("[")[0] == key]
            counted = [(s, p) for s, p in every if frames[s].numbered]
            names = [frames[number].names[p] for number, p in counted]
            picked += found or [counted[Finder(names).find(key, "categorical")]]
    return [{p for owner, p in picked if owner == number} for number in range(len(frames))]
