"""The test of each module's score against each trait."""

from collections.abc import Hashable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from jaxmrit._base.errors import kept_notes, note, require
from jaxmrit._base.options import parse_options
from jaxmrit._data.coding import Coding
from jaxmrit._data.columns import Column
from jaxmrit._data.frames import Finder, Frame, as_frame, as_keys
from jaxmrit._data.ids import check_same_rows
from jaxmrit._data.request import Request, table_request
from jaxmrit._data.subjects import Subjects
from jaxmrit._files.provenance import Provenance
from jaxmrit._results.kept import Kept, screened
from jaxmrit._results.origin import Origin


def related(
    origin: Origin, scores: np.ndarray, traits: Any, given: Any, id: Any, options: Mapping[str, Any]
) -> Kept:
    """``scores[rows, modules]`` are of the screen ``origin``, whose design the test keeps."""
    screen, inherited = origin.request, asdict(origin.options)
    inherited |= {"pvalue": True, "fdr_method": origin.fdr_method}
    has_own_design = bool(options.get("lags")) or options.get("subject") is not None
    if has_own_design:
        inherited |= {"lags": 0, "variation": "both"}
    elif screen.subjects:
        inherited["subject"] = screen.subjects
    checked, run = parse_options(inherited | dict(options))
    with kept_notes() as notes:
        traits, rows = _matched(screen, traits, as_keys(id))
        traits, given, named = _without_roles(traits, given, options, screen)
        known = np.where(rows[:, None] >= 0, scores[rows], np.nan)
        coding = Coding.of({**options, **named})
        request = table_request(dict(enumerate(known.T)), coding, other=traits, given=given)
        request = _in_design(request, screen, rows, checked.lags, has_own_design)
        _note_members(request, screen)
    read = Provenance([*origin.account.notes, *notes], None, [])
    return screened(request, checked, run, read, origin.level)


def _matched(screen: Request, traits: Any, wanted: list[Any]) -> tuple[Any, np.ndarray]:
    """The traits without their IDs, and for each of their rows that of the screen, or -1."""
    rows = screen.columns[0].rows
    keys = as_keys(traits) if isinstance(traits, str | list) else []
    if 0 < len(keys) < rows and all(isinstance(key, str) for key in keys):
        raise TypeError(f"traits must hold values, as table[['weight']] does, got {traits!r}")
    frame = as_frame(traits, "traits", vector=True)
    match = _by_id(screen, frame, wanted) if frame.labels or frame.names[1:] else None
    if match is not None:
        kept = [k for k, name in enumerate(frame.names) if name not in match.ours.names]
        return _with_only(frame, kept), match.rows
    if frame.rows != rows:
        raise ValueError(
            f"traits has {frame.rows:,} rows and the screen had {rows:,}; pass as many, "
            "or give both "
            "tables their IDs as an index"
        )
    if not screen.ids and "index" in frame.labels:  # row numbers that were sorted or shuffled
        check_same_rows(("the screen", "traits"), {"index": range(rows)}, frame.labels)
    return frame, np.arange(rows)


def _by_id(screen: Request, frame: Frame, wanted: list[Any]) -> Any:
    """Their `Match`, or None if they lack IDs or have the same ones in the same order."""
    shared = {
        c.name: c for c in screen.columns if c.name in frame.names and c.levels.size == c.rows
    }
    if not (screen.ids or shared):
        return None
    require("pandas", "io")
    from jaxmrit._files.joining import joined, matches, the_match
    from jaxmrit._files.keys import Table

    columns = dict(zip(frame.names, map(np.asarray, frame.values), strict=True))
    ours = Table("traits", frame.labels, columns, wanted)
    theirs = Table(
        "the screen", screen.ids, {k: c.by_row(c.levels) for k, c in shared.items()}, wanted
    )
    ids = [[key.ids for key in table.keys if key.kind == "sure"] for table in (ours, theirs)]
    if any(each in ids[1] for each in ids[0]) or not (all(ids) or matches(ours, theirs, True)):
        return None
    match = the_match(ours, theirs, "id=", by_index=True)
    if np.array_equal(match.rows, np.arange(screen.columns[0].rows)) and not match.sure:
        return None
    if not (found := joined([ours, theirs], [match])).is_plain:
        note(found.summary)
    return match


def _with_only(frame: Frame, indices: list[int]) -> Frame:
    names, values = ([each[index] for index in indices] for each in (frame.names, frame.values))
    return replace(frame, names=names, values=values)


def _without_roles(
    traits: Any, given: Any, options: Mapping[str, Any], screen: Request
) -> tuple[Any, Any, dict[str, Any]]:
    """The traits less those that ``given``, the subject or the time name, and their values."""
    frame = as_frame(traits, "traits", vector=True)
    keys = [given] if isinstance(given, str) else given
    is_named = isinstance(keys, list | tuple) and len(keys) < frame.rows
    is_named = is_named and all(isinstance(key, str) for key in keys)
    held = {column.name for column in screen.given} - set(frame.names)
    finder = Finder(frame.names, positions=False)
    apart = [finder.find(key, "given") for key in keys if key not in held] if is_named else []
    if is_named:
        given = {frame.names[index]: frame.values[index] for index in apart}
    named = {}
    for role in ("subject", "time"):
        if isinstance(key := options.get(role), str) and (index := finder.get(key)) is not None:
            named[role], apart = frame.values[index], [*apart, index]
    tested = [index for index in range(len(frame.names)) if index not in apart]
    return _with_only(frame, tested), given, named


def _in_design(
    request: Request, screen: Request, rows: np.ndarray, lags: int, has_own_design: bool
) -> Request:
    """On the rows that were matched, and with the screen's conditions, subjects and lags."""
    if lags and not np.array_equal(rows, np.arange(screen.columns[0].rows)):
        raise ValueError("with lags, traits must have every row of the screen, in its order")
    kept = np.flatnonzero(rows >= 0)
    columns, given = ([c.subset(kept) for c in each] for each in (request.columns, request.given))
    own: set[Hashable] = {each for c in given for each in (c.name, c.digest())}
    inherited = [
        column.recoded(rows[kept])
        for column in screen.given
        if not (has_own_design and isinstance(column, Subjects))
    ]
    given += [column for column in inherited if own.isdisjoint((column.name, column.digest()))]
    given.sort(key=lambda column: not isinstance(column, Subjects))
    previous = (request if has_own_design else screen).columns[0].previous

    def timed(each: list[Column]) -> list[Column]:
        return [replace(column, previous=previous) for column in each]

    labels = [column.subset(kept) for column in request.labels]
    return replace(request, columns=timed(columns), given=timed(given), labels=labels, tables=())


def _note_members(request: Request, screen: Request) -> None:
    screened_names = {column.name for column in screen.columns if isinstance(column.name, str)}
    for trait in request.columns[request.split :]:
        if trait.name in screened_names:
            note(
                f"{trait.name!r} is one of the screen's columns, so it may be part of a score and "
                "look related to it; screen the table without it"
            )
