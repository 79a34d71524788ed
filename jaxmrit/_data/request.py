"""The arguments of a call, checked and coded: which columns, which pairs, given what."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._base.errors import is_from, note
from jaxmrit._base.threads import map_columns
from jaxmrit._data.columns import Column
from jaxmrit._data.depth import row_totals
from jaxmrit._data.encode import NESTED, as_array, as_condition, encode
from jaxmrit._data.frames import Finder, Frame, as_frame, as_keys, as_vector, check_aligned
from jaxmrit._data.pairs import Listed, Pairs, Rectangle, Triangle
from jaxmrit._data.series import NO_SERIES, Series, in_series, look_up

MAX_ROWS = 2**30


@dataclass(frozen=True)
class Request:
    """Pairs of positions in ``columns``, to be tested given the columns ``given``."""

    columns: list[Column]
    pairs: Pairs
    given: list[Column] = field(default_factory=list)
    split: int | None = None
    """Where the columns of the second argument start, if there was one."""
    skipped: dict[Hashable, str] = field(default_factory=dict)
    whole: bool = True
    """Whether ``columns`` are all those of the data."""
    passed: list[Column] | None = None
    """The conditions as the caller passed them, if a series has added to them or changed them."""
    apart: Column | None = None
    """A column that is in no pair: a target to explain, or the groups that a screen compares."""


def _in_series(request: Request, series: Series, frames: Sequence[Frame]) -> Request:
    columns, given = in_series(series, frames, request.columns, request.given)
    passed = None if given == request.given else request.given
    return replace(request, columns=columns, given=given, passed=passed)


def single_request(
    x: Any, y: Any, given: Any, categorical: Any, nan_policy: str, series: Series
) -> Request:
    frames = [as_vector(x, "x"), as_vector(y, "y"), *_given_frames(given)]
    first, second, *rest = _encode(frames, categorical, nan_policy)
    columns, conditions = _usable(first + second), _conditions([c for part in rest for c in part])
    return _in_series(Request(columns, Rectangle(1, 1), conditions, split=1), series, frames)


def rowwise_request(x: Any, y: Any, categorical: Any, nan_policy: str, series: Series) -> Request:
    arrays = as_array(x, "x"), as_array(y, "y")
    if any(array.ndim != 2 for array in arrays) or arrays[0].shape != arrays[1].shape:
        raise ValueError(
            f"x and y must be two-dimensional with the same shape [pairs, observations], got "
            f"{arrays[0].shape} and {arrays[1].shape}; use independence_test for one pair"
        )
    size = len(arrays[0])
    if size == 0:
        raise ValueError("x and y hold no pairs; pass arrays of shape [pairs, observations]")
    frames = [as_frame(array.T, label) for array, label in zip(arrays, "xy", strict=True)]
    first, second = _encode(frames, categorical, nan_policy)
    every = np.arange(size, dtype=np.int32)
    request = Request(_usable(first + second), Listed(every, every + size), split=size)
    return _in_series(request, series, frames)


def table_request(
    data: Any,
    other: Any,
    pairs: Any,
    given: Any,
    categorical: Any,
    nan_policy: str,
    series: Series = NO_SERIES,
    *,
    depth: bool = False,
    skip: bool = True,
    apart: tuple[str, Any] | None = None,
) -> Request:
    """``apart`` is the name of an argument, and the column's name or the values that it holds."""
    frames = [as_frame(data, "data", vector=other is not None)]
    if other is not None:
        frames.append(as_frame(other, "other", vector=True))
    about_rows = frames[0].annotations
    if about_rows is not None and isinstance(given, str | list | tuple):
        keys = as_keys(given)
        if all(isinstance(k, str) and k in about_rows and k not in frames[0].names for k in keys):
            given = about_rows[keys]
    held = _given_places(given, frames[0])
    listed = None if pairs is None else _find_pairs(pairs, frames[0].finder, frames[-1].finder)

    argument, key = apart or ("", None)
    aside, beside = _set_apart(argument, key, frames[0]) if argument else ([], [])
    if aside and (aside[0] in (held or ()) or (listed is not None and aside[0] in listed)):
        raise ValueError(f"{argument} names {key!r}, so it cannot be in given or pairs")
    if aside and argument not in frames[0].names:  # "target" picks it however it was passed
        categorical = _renamed(categorical, argument, frames[0].names[aside[0]])

    # Only the columns in play are coded, so that a fault in another one stops nothing.
    taken = {*(held or ()), *aside, *series.places(frames[0])}
    free = sorted(set(range(len(frames[0].names))) - taken)
    if listed is None:
        places = [free]
        places += [list(range(len(frame.names))) for frame in frames[1:]]
    else:
        sides = [listed] if other is None else list(listed.T)
        places = [np.unique(side).tolist() for side in sides]
        if both := set(places[0]) & set(held or ()):
            name = frames[0].names[min(both)]
            raise ValueError(f"column {name!r} is in both pairs and given; drop it from one")
    extra = _given_frames(given) if held is None else []
    wanted = [places[0] + (held or []) + aside, *places[1:]]
    sources = frames + extra + beside
    parts = _encode(sources, categorical, nan_policy, wanted)
    set_apart = None if apart is None else parts[0 if aside else -1].pop()
    conditions = parts[0][len(places[0]) :] + [c for part in parts[len(frames) :] for c in part]
    parts = [parts[0][: len(places[0])], *parts[1 : len(frames)]]
    if set_apart is not None and listed is None:  # as in select(frame, frame.y)
        parts[0] = [column for column in parts[0] if not _is_same(column, set_apart)]
    if depth:  # over the whole table, whichever pairs are listed
        every = parts[0] if listed is None else _encode(sources, categorical, "omit", [free, []])[0]
        conditions.append(row_totals(every))

    skipped: dict[Hashable, str] = {}
    for side, frame in enumerate(frames):
        if listed is not None or len(frame.names) == 1 or not skip:
            _usable(parts[side])
        skipped |= {column.name: column.unusable for column in parts[side] if column.unusable}
        parts[side] = [column for column in parts[side] if not column.unusable]
    for name, reason in skipped.items():
        note(f"skipped column {name!r}: it {reason}")

    split = None if other is None else len(parts[0])
    chosen: Pairs
    if listed is not None:
        i, j = np.searchsorted(places[0], listed[:, 0]), np.searchsorted(places[-1], listed[:, 1])
        chosen = Listed(i.astype(np.int32), (j + (split or 0)).astype(np.int32))
    else:
        chosen = Triangle(len(parts[0])) if split is None else Rectangle(split, len(parts[1]))
        if chosen.size == 0 and not (argument == "target" and parts[0]):
            raise ValueError(
                f"data has {len(parts[0])} column(s) to test, which makes no pair; "
                "pass at least two columns, as rows x columns"
            )
    columns = [column for part in parts for column in part]
    whole = len(columns) == sum(len(frame.names) for frame in frames)
    request = Request(
        columns, chosen, _conditions(conditions), split, skipped, whole, apart=set_apart
    )
    return _in_series(request, series, sources)


def _set_apart(argument: str, key: Any, data: Frame) -> tuple[list[int], list[Frame]]:
    """Either the place of a column of ``data``, or a frame of one column."""
    if _is_name(key, data):
        return [data.finder.find(key, argument)], []
    short = isinstance(key, list) and len(key) < data.rows
    if key is None or (short and all(isinstance(k, str) and _is_name(k, data) for k in key)):
        raise TypeError(f"{argument} must name one column or hold its values, got {key!r}")
    if isinstance(key, str | Integral):
        values, name = look_up(argument, key, [data])
        return [], [Frame(argument, [name], [values], data.rows)]
    return [], [as_vector(key, argument)]


def _is_same(one: Column, other: Column) -> bool:
    return one.name == other.name and one.digest() == other.digest()


def _renamed(keys: Any, old: str, new: Hashable) -> Any:
    listed = as_keys(keys)
    is_old = [isinstance(key, str) and key == old for key in listed]
    return (
        [new if is_it else k for k, is_it in zip(listed, is_old, strict=True)]
        if any(is_old)
        else keys
    )


def joint_request(
    data: Any, given: Any, categorical: Any, nan_policy: str, series: Series
) -> Request:
    """Every column was asked for by name here, so none may be skipped."""
    return table_request(data, None, None, given, categorical, nan_policy, series, skip=False)


def _given_frames(given: Any) -> list[Frame]:
    if given is None or (isinstance(given, list | tuple | dict) and len(given) == 0):
        return []
    if len(getattr(given, "shape", ())) == 2 and given.shape[1] == 0:
        return []
    listed = isinstance(given, list | tuple)
    vectors = listed and all(len(getattr(each, "shape", ())) == 1 for each in given)
    # More arrays than each has entries is a list of rows.
    if vectors and (len(given) <= len(given[0]) or not isinstance(given[0], np.ndarray)):
        return [as_vector(vector, f"given[{place}]") for place, vector in enumerate(given)]
    if isinstance(given, str):
        raise ValueError(f"given must hold the values to condition on, got the name {given!r}")
    frame = as_frame(given, "given", vector=True)
    if frame.names == ["given"]:
        frame = replace(frame, names=["z"])
    elif all(isinstance(name, int) for name in frame.names):
        frame = replace(frame, names=[f"z{name}" for name in frame.names])
    return [frame]


def _is_name(key: Any, frame: Frame) -> bool:
    """Names can be tuples, floats or dates. A tuple of arrays cannot even be looked up."""
    try:
        return key is not None and frame.finder.get(key) is not None
    except TypeError:
        return False


def _given_places(given: Any, frame: Frame) -> list[int] | None:
    """The columns of ``frame`` that ``given`` names, or None if it holds values of its own."""
    keys = [given] if isinstance(given, str | Integral) or _is_name(given, frame) else given
    if isinstance(keys, np.ndarray) and keys.ndim == 1 and keys.dtype.kind in "UO":
        keys = keys.tolist()
    if not (isinstance(keys, list | tuple | set | range) or is_from(keys, "pandas", "Index")):
        return None
    if not all(isinstance(key, str | Integral) or _is_name(key, frame) for key in keys):
        return None
    # A set, as the adapters pass, is never a column of values.
    if (
        not isinstance(keys, set)
        and len(keys) == frame.rows
        and not all(not isinstance(key, Real) and _is_name(key, frame) for key in keys)
    ):
        return None
    return sorted({frame.finder.find(key, "given") for key in keys})


def _find_pairs(pairs: Any, first: Finder, second: Finder) -> np.ndarray:
    found = []
    for pair in as_keys(pairs):
        keys = as_keys(pair)
        if len(keys) != 2:
            raise ValueError(
                f"pairs must list pairs of columns, like [('a', 'b'), (0, 2)], but holds {pair!r}"
            )
        found.append((first.find(keys[0], "pairs"), second.find(keys[1], "pairs")))
    if not found:
        raise ValueError("pairs is empty; list at least one pair, or leave it out to test them all")
    return np.array(found)


def _encode(
    frames: Sequence[Frame], categorical: Any, nan_policy: str, wanted: Sequence[list[int]] = ()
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
    for side, (frame, declared) in enumerate(
        zip(frames, _declared(frames, categorical), strict=True)
    ):
        places = wanted[side] if side < len(wanted) else range(len(frame.names))
        inputs = ((frame.values[p], frame.names[p], p in declared) for p in places)
        columns = map_columns(lambda each: encode(*each), inputs, rows)
        for column in columns:
            if nan_policy == "raise" and not column.complete:
                raise ValueError(
                    f"column {column.name!r} of {frame.label} has missing values and "
                    "nan_policy='raise'; use nan_policy='omit' to drop them pair by pair"
                )
        parts.append(columns)
    return parts


def _declared(frames: Sequence[Frame], categorical: Any) -> list[set[int]]:
    """The columns of each frame that ``categorical`` picks by name, position or argument."""
    every = [(side, p) for side, frame in enumerate(frames) for p in range(len(frame.names))]
    named = any(_is_name(categorical, frame) for frame in frames if isinstance(categorical, tuple))
    keys = [categorical] if named else as_keys(categorical)
    if isinstance(categorical, bool | np.bool_):
        keys = keys * len(every)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) not in (len(every), len(frames[0].names)):
            raise ValueError(
                f"categorical has {len(keys)} flags for {len(frames[0].names)} columns; "
                "pass one per column, or names"
            )
        picked = [place for place, flag in zip(every, keys, strict=False) if flag]
    else:
        picked = []
        for key in keys:
            found = [(side, p) for side, p in every if frames[side].names[p] == key]
            if isinstance(key, Integral) and frames[0].label == "data":
                found = found[:1]  # an unnamed `other` has a column of this number too
            found = found or [(s, p) for s, p in every if frames[s].label.split("[")[0] == key]
            counted = [(s, p) for s, p in every if frames[s].label not in ("target", "by")]
            names = [frames[side].names[p] for side, p in counted]
            picked += found or [counted[Finder(names).find(key, "categorical")]]
    return [{p for owner, p in picked if owner == side} for side in range(len(frames))]


def _conditions(columns: list[Column]) -> list[Column]:
    return _usable(list(map(as_condition, columns)))


def _usable(columns: list[Column]) -> list[Column]:
    for column in columns:
        if column.unusable:
            kind = TypeError if column.unusable == NESTED else ValueError
            raise kind(f"column {column.name!r} cannot be tested: it {column.unusable}")
    return columns
