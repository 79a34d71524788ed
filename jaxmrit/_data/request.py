"""The arguments of a call, checked and coded: which columns, which pairs, given what."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.errors import is_from, note
from jaxmrit._base.text import listed, plural
from jaxmrit._data.adjustments import NO_ADJUSTMENTS, Adjustments
from jaxmrit._data.arguments import find_pairs, given_frames, given_indices, set_aside
from jaxmrit._data.codes import note_codes
from jaxmrit._data.coding import Coding, coded, id_columns
from jaxmrit._data.columns import Column
from jaxmrit._data.counts import is_summary
from jaxmrit._data.encode import NESTED, as_array, as_condition
from jaxmrit._data.frames import Frame, as_frame, as_keys, as_vector, choose_layer
from jaxmrit._data.ids import Labels, check_same_rows, labels_of
from jaxmrit._data.lineages import note_nested
from jaxmrit._data.pairs import Listed, Pairs, Rectangle, Triangle
from jaxmrit._data.series import Series, in_series, row_labels
from jaxmrit._data.subjects import Subjects, subjects_of, without_subjects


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
    aside: Column | None = None
    """The column that an `Aside` picked. It is in no pair."""
    adjustments: Adjustments = NO_ADJUSTMENTS
    tables: Sequence[list[Column]] = ()
    """Each table's columns, before any was dropped. Untested ones are here only if they counted."""
    labels: Sequence[Column] = ()
    """Labels of the rows that are not tested, and that repeat: they may name subjects."""
    ids: Labels = field(default_factory=dict)
    """All the labels of the first table's rows, by which another can be matched with it later."""

    @property
    def subjects(self) -> Subjects | None:
        return subjects_of(self.given)

    @property
    def conditions(self) -> list[Column]:
        """``given``, as the caller thinks of it."""
        return without_subjects(self.given)


class Aside(NamedTuple):
    """An argument that picks one column for a role of its own, by its name or with its values."""

    argument: str
    key: Any
    partner: bool = False
    """Whether it is tested against each other column, so that the data need only one more."""


def _in_series(request: Request, series: Series, frames: Sequence[Frame]) -> Request:
    columns, given = in_series(series, frames, request.columns, request.given)
    passed = None if given == request.given or not series.lags else request.given
    return replace(request, columns=columns, given=given, passed=passed)


def single_request(x: Any, y: Any, given: Any, coding: Coding) -> Request:
    frames = [as_vector(x, "x"), as_vector(y, "y"), *given_frames(given)]
    first, second, *rest = coded(frames, coding)
    columns, conditions = _usable(first + second), _conditions([c for part in rest for c in part])
    return _in_series(Request(columns, Rectangle(1, 1), conditions, split=1), coding.series, frames)


def rowwise_request(x: Any, y: Any, coding: Coding) -> Request:
    arrays = as_array(x, "x"), as_array(y, "y")
    if any(array.ndim != 2 for array in arrays) or arrays[0].shape != arrays[1].shape:
        raise ValueError(
            "x and y must be two-dimensional with the same shape [pairs, observations], got "
            f"{arrays[0].shape} and {arrays[1].shape}; use independence_test for one pair"
        )
    if all(is_from(each, "pandas", "DataFrame") for each in (x, y)):  # their columns are the rows
        check_same_rows(("x", "y"), labels_of(x[:0].T), labels_of(y[:0].T))
    size = len(arrays[0])
    if size == 0:
        raise ValueError("x and y hold no pairs; pass arrays of shape [pairs, observations]")
    frames = [as_frame(array.T, label) for array, label in zip(arrays, "xy", strict=True)]
    first, second = coded(frames, coding)
    every = np.arange(size, dtype=np.int32)
    request = Request(_usable(first + second), Listed(every, every + size), split=size)
    return _in_series(request, coding.series, frames)


def table_request(
    data: Any,
    coding: Coding,
    *,
    other: Any = None,
    pairs: Any = None,
    given: Any = None,
    layer: str | None = None,
    adjustments: Adjustments = NO_ADJUSTMENTS,
    only: Collection[Hashable] | None = None,
    uncounted: Collection[Hashable] = (),
    skip: bool = True,
    aside: Aside | None = None,
) -> Request:
    """The request for a table. ``skip`` leaves out untestable columns, unless they were named.

    ``only`` names the columns to test, if the others are there for the adjustments. A table of
    which it names none is tested whole. Those leave out the columns of ``data`` in ``uncounted``.
    """
    frames = [as_frame(choose_layer(data, layer), "data", vector=other is not None)]
    if other is not None:
        frames.append(as_frame(other, "other", vector=True))
    roles = _roles(frames, pairs, given, aside, coding.series, only)
    if aside and roles.aside and aside.argument not in frames[0].names:
        coding = coding.renamed(aside.argument, frames[0].names[roles.aside[0]])
    found = _coded_roles(frames, roles, coding, adjustments.reads_all)
    counted = [column for column in found.tables[0] if column.name not in uncounted]
    found = found._replace(tables=[counted, *found.tables[1:]])
    named = [pairs is not None or len(frame.names) == 1 or not skip for frame in frames]
    found, skipped = _without_unfit(found, named, coding, adjustments)
    note_codes([*chain(*found.parts), *found.conditions, *filter(None, [found.aside])])
    for part, flag in zip(found.parts, ("--rank", "--other-rank"), strict=False):
        note_nested(part, flag)
    parts, conditions = _adjusted(found, adjustments, coding.seed, bool(aside and aside.partner))

    chosen = _pairs(parts, roles)
    if chosen.size == 0 and not (aside and aside.partner and parts[0]):
        raise ValueError(
            f"data has {len(parts[0])} column(s) to test, which makes no pair; "
            "pass at least two columns, as rows x columns"
        )
    columns = [column for part in parts for column in part]
    request = Request(
        columns,
        chosen,
        conditions,
        split=None if other is None else len(parts[0]),
        skipped=skipped,
        whole=len(columns) == sum(len(frame.names) for frame in frames),
        aside=found.aside,
        adjustments=adjustments,
        tables=found.tables,
        labels=[*found.unusable, *row_labels(frames)],
        ids={**frames[0].labels, **id_columns([*found.unusable, *parts[0]])},
    )
    return _in_series(request, coding.series, [*frames, *roles.given_values, *roles.aside_values])


class _Coded(NamedTuple):
    parts: list[list[Column]]
    """For each frame, its columns to test."""
    tables: list[list[Column]]
    """For each frame, the columns that the adjustments look at."""
    conditions: list[Column]
    aside: Column | None
    unusable: Sequence[Column] = ()


def _without_unfit(
    found: _Coded, named: list[bool], coding: Coding, adjustments: Adjustments
) -> tuple[_Coded, dict[Hashable, str]]:
    """Leave columns out, unless their part was ``named``. Gives the reason for each."""
    asked = {column.name for part in compress(found.parts, named) for column in _usable(part)}
    every = (column.name for table in found.tables for column in table if coding.drops_summaries)
    summaries = [name for name in every if is_summary(name) and name not in asked]
    if summaries:
        note(
            f"left out {plural(len(summaries), 'column')} in which a counter sums up the reads "
            f"that it gave to no gene: {listed(summaries, 5)}"
        )
    skipped, parts = dict.fromkeys(summaries, "is a counter's summary"), []
    unusable = [column for part in found.parts for column in part if column.unusable]
    for column in unusable:
        note(f"skipped column {column.name!r}: it {column.unusable}")
        skipped[column.name] = str(column.unusable)
    for part, is_named in zip(found.parts, named, strict=True):
        usable = [column for column in part if not column.unusable and column.name not in summaries]
        skipped |= (rare := {} if is_named else adjustments.too_rare(usable))
        parts.append([column for column in usable if column.name not in rare])
    tables = [[c for c in table if c.name not in summaries] for table in found.tables]
    return found._replace(parts=parts, tables=tables, unusable=unusable), skipped


def _adjusted(
    found: _Coded, adjustments: Adjustments, seed: int, aside_is_tested: bool
) -> tuple[list[list[Column]], list[Column]]:
    """The columns to test, with shares made counts, and all their conditions."""
    tables, scales = adjustments.scaled(found.tables, seed)
    conditions = _conditions(found.conditions + scales)
    if adjustments.factors:
        sources = [column for table in tables for column in table]
        sources += [found.aside] if found.aside and aside_is_tested else []
        conditions += adjustments.hidden(sources, conditions, seed)
    named = ({column.name: column for column in table} for table in tables)
    parts = [
        [own.get(c.name, c) for c in part] for part, own in zip(found.parts, named, strict=True)
    ]
    return parts, conditions


class _Roles(NamedTuple):
    """What each argument makes of the columns: indices in the data, or frames of its own."""

    free: list[int]
    """The indices of the data's columns that are not conditions, set aside, time or subject."""
    tested: list[list[int]]
    """For each frame, the indices of its columns to test."""
    listed: np.ndarray | None  # [pairs, 2] column indices, if the caller listed the pairs
    given: list[int]
    given_values: list[Frame]
    aside: list[int]
    aside_values: list[Frame]


def _roles(
    frames: list[Frame],
    pairs: Any,
    given: Any,
    aside: Aside | None,
    series: Series,
    only: Collection[Hashable] | None,
) -> _Roles:
    data = frames[0]
    if data.annotations is not None and isinstance(given, str | list | tuple):
        keys = as_keys(given)
        if all(isinstance(k, str) and k in data.annotations and k not in data.names for k in keys):
            given = data.annotations[keys]
    named = given_indices(given, data)
    held = named or []
    listed = None if pairs is None else find_pairs(pairs, data.finder, frames[-1].finder)
    own, beside = set_aside(*aside[:2], data) if aside else ([], [])
    if aside and own and (own[0] in held or (listed is not None and own[0] in listed)):
        raise ValueError(f"{aside.argument} names {aside.key!r}, so it cannot be in given or pairs")

    apart = {*held, *own, *series.indices(data)}
    free = sorted(set(range(len(data.names))) - apart)
    if listed is None:
        picked = [[k for k in map(f.finder.get, only or ()) if k is not None] for f in frames]
        first = [k for k in picked[0] if k not in apart] if picked[0] else free
        tested = [first, *(picked[1] or list(range(len(f.names))) for f in frames[1:])]
    else:
        tested = [np.unique(part).tolist() for part in (listed.T if frames[1:] else [listed])]
        if both := set(tested[0]) & set(held):
            name = data.names[min(both)]
            raise ValueError(f"column {name!r} is in both pairs and given; drop it from one")
    extra = given_frames(given) if named is None else []
    return _Roles(free, tested, listed, held, extra, own, beside)


def _coded_roles(frames: list[Frame], roles: _Roles, coding: Coding, every: bool) -> _Coded:
    """Unless ``every`` column counts, only those with a role are coded, so that a fault in another
    stops nothing."""
    sources, size = [*frames, *roles.given_values, *roles.aside_values], len(roles.tested[0])
    parts = coded(sources, coding, [roles.tested[0] + roles.given + roles.aside, *roles.tested[1:]])
    lone = parts[0].pop() if roles.aside else parts[-1].pop() if roles.aside_values else None
    conditions = parts[0][size:] + [column for part in parts[len(frames) :] for column in part]
    tables = parts = [parts[0][:size], *parts[1 : len(frames)]]
    whole = [roles.free, *(list(range(len(frame.names))) for frame in frames[1:])]
    if every and (roles.listed is not None or roles.tested != whole):
        free = sorted({*roles.free, *roles.tested[0]})
        tables = coded(sources, coding._replace(nan_policy="omit"), [free])[: len(frames)]
    if lone is not None and roles.listed is None:  # as in select(frame, frame.y)
        parts, tables = (
            [[c for c in each[0] if not _is_same(c, lone)]] for each in (parts, tables)
        )
    return _Coded(parts, tables, conditions, lone)


def _pairs(parts: list[list[Column]], roles: _Roles) -> Pairs:
    first, has_other = len(parts[0]), len(parts) > 1
    if roles.listed is None:
        return Rectangle(first, len(parts[1])) if has_other else Triangle(first)
    i = np.searchsorted(roles.tested[0], roles.listed[:, 0])
    j = np.searchsorted(roles.tested[-1], roles.listed[:, 1]) + first * has_other
    return Listed(i.astype(np.int32), j.astype(np.int32))


def _is_same(one: Column, other: Column) -> bool:
    return one.name == other.name and one.digest() == other.digest()


def _conditions(columns: list[Column]) -> list[Column]:
    return _usable(list(map(as_condition, columns)))


def _usable(columns: list[Column]) -> list[Column]:
    for column in columns:
        if column.unusable:
            kind = TypeError if column.unusable == NESTED else ValueError
            raise kind(f"column {column.name!r} cannot be tested: it {column.unusable}")
    return columns
