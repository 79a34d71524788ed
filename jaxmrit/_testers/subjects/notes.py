"""Notes that point to ``subject``, for a call that has none."""

import re

import numpy as np

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._base.errors import note
from jaxmrit._data.columns import Column
from jaxmrit._data.counts import is_number, is_whole, some_of
from jaxmrit._data.request import Request
from jaxmrit._data.subjects import Subjects

# Rules of thumb, with no benchmark: tests/testers/test_subjects.py holds their cases.
_NAME = re.compile(
    r"(?i:^(subj|subject|patient|participant|person|individual|donor|animal|mouse|infant|family"
    r"|household|litter|cage)[ _.-]?(id|no|nr|num|number|code|name)?$"
    r"|(^|[ _.-])id$|^id[ _.-]|^[ps]id$)|[a-z](ID|Id)$"
)
_CODE = re.compile(r"[A-Za-z][\w .-]*\d")
_FEWEST_CODES, _FEWEST_LABELS, _MOST_ROWS_EACH = 6, 20, 50
"""With no such name, subjects are this many codes like P017, or labels with few rows each."""
_MATTERS = 0.25
"""The share by which clustering has to raise the variance of a pair's correlation."""
_ROWS_BEYOND = 0.2  # the least share of the rows that repeat a subject


def note_subjects(request: Request, nodes: bool) -> bool:
    """Note a column that looks like repeated subjects, if the others cluster by it. True if so.

    One of a graph's ``nodes`` explains its own clusters, so it counts only if named like a subject.
    """
    columns = request.columns
    held = [_as_subjects(column) for column in request.given if column.unordered or _is_id(column)]
    tested = [column for column in columns if not nodes or _NAME.search(str(column.name))]
    candidates = (_as_subjects(c) for c in (*request.labels, *tested) if _is_id(c))
    for subjects in sorted(candidates, key=lambda each: -each.levels.size):
        if any(each.fixes(subjects) for each in held):
            continue
        sides = (
            [columns]
            if request.split is None
            else [columns[: request.split], columns[request.split :]]
        )
        alike = [
            sorted(
                (_likeness(c, subjects) for c in some_of(side) if c.name != subjects.name),
                reverse=True,
            )
            for side in sides
        ]
        # The tenth that cluster most speak for a side, so that one nested label does not.
        typical = [each[len(each) // 10 :] for each in alike]
        pair = typical[0][:2] if len(sides) == 1 else [each[0] for each in typical if each]
        sizes = subjects.tally
        if len(pair) == 2 and (sizes @ sizes / sizes.sum() - 1) * pair[0] * pair[1] > _MATTERS:
            note(
                f"{subjects.name!r} looks like an ID of {sizes.size:,} repeated subjects, "
                "and other columns cluster by it, which makes unrelated columns look related; pass "
                f"subject={subjects.name!r} (--subject)"
            )
            return True
    return False


def note_fixed(request: Request) -> None:
    """Note a target that a category in ``given`` leaves nothing to vary by."""
    columns, split = request.columns, request.split
    sides = () if split is None else (columns[:split], columns[split:])
    targets = [side[0] for side in sides if len(side) == 1 and side[0].levels.size > 1]
    groupings = (c for c in request.given if c.levels.size > MIN_ROWS and _repeats(c))
    for subjects in map(_as_subjects, filter(_is_code, groupings)):
        for target in filter(subjects.fixes, targets):
            note(
                f"{target.name!r} is the same in all rows of each {subjects.name!r}, so given that "
                f"it has nothing to vary by; for repeated measures pass subject={subjects.name!r} "
                "(--subject) in place of given"
            )
            return


def _as_subjects(column: Column) -> Subjects:
    return Subjects(column.name, column.ranks, column.levels, unordered=True)


def _repeats(column: Column) -> bool:
    return bool(column.levels.size <= (1 - _ROWS_BEYOND) * column.tally.sum())


def _is_code(column: Column) -> bool:
    return column.unordered or (is_number(column) and is_whole(column))


def _is_id(column: Column) -> bool:
    count = column.levels.size
    if count <= MIN_ROWS:
        return False
    if _NAME.search(str(column.name)):
        return _is_code(column) and _repeats(column)
    if not (column.unordered and count >= _FEWEST_CODES and _repeats(column)):
        return False
    many = count >= _FEWEST_LABELS and column.complete and column.tally.max() <= _MOST_ROWS_EACH
    return many or all(_CODE.fullmatch(str(label)) for label in column.levels)


def _likeness(column: Column, subjects: Subjects) -> float:
    """The intraclass correlation of its ranks (Fisher, 1925), or 0 if chance could explain it."""
    rows = (column.ranks != MISSING) & (subjects.ranks != MISSING)
    values, codes = column.ranks[rows], subjects.ranks[rows]
    values = (values == column.tally.argmax() if column.unordered else values).astype(float)
    sizes = np.bincount(codes)
    if not 1 < (count := np.count_nonzero(sizes)) < values.size or not values.std():
        return 0
    between = (np.bincount(codes, values - values.mean()) ** 2 / sizes.clip(1)).sum()
    within = (values.size * values.var() - between) / (values.size - count)
    excess = between / (count - 1) - within
    if excess < 3 * within * (2 / (count - 1) + 2 / (values.size - count)) ** 0.5:
        return 0
    return float(excess / (excess + within * values.size / count))
