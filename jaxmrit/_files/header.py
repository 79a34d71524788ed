"""Telling a header from data, and giving the columns their names."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._files.cells import Cells
from jaxmrit._files.values import (
    DATE_LIKE,
    MISSING_WORDS,
    is_datum,
    is_value,
    is_word,
    read_number,
    tidy,
)

SAMPLE_ROWS, _SAMPLE_COLUMNS, GLANCE = 200, 500, 20
"""The rows and columns sampled to guess a layout, and the rows checked for whole numbers."""
_MOST_HEADERS = 4  # rows that one header may span
_SURE_RISE = 8
"""This many numbers in a row rise by chance once in 40,000 times."""
_SURE_COUNT = 6
"""From this length on, a row of 0, 1, 2, ... is a header even if the data have such values."""
_FEW_WHOLE = 0.1
"""A first row of rising whole numbers is a header if under this share of the data are whole."""
_YEARS = range(1800, 2201)
_LABEL_ROWS, _LABEL_REPEATS = 12, 4
"""The fewest cells in a column of labels, and the fewest times that a label comes on average."""
_MOST_SUMMARIES = 10  # last rows that may be totals, means and the like
_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum|mean|average")
_SUMMARY = re.compile(rf"{_TOTAL.pattern}|median|s\.?d\.?|std\.? ?(dev)?|sem?|min|max|n|count")
_SHOWN = 3  # names that a note lists


class Layout(NamedTuple):
    names: list[str]
    text: np.ndarray
    where: Callable[[int], str]
    """Names the place of a row in the file."""
    spare: tuple[str, ...] = ()
    """The columns that only label the rows. They are tested only when they are asked for."""
    across: tuple[str, ...] = ()
    """With the variables in rows, the names of the file's own columns."""
    corner: str | None = None
    """The column that the file means as row names, as when the cell above it is empty."""
    hidden: tuple[str, ...] = ()
    """The columns that are read only when they are asked for."""
    samples: tuple[str, ...] = ()
    """After a transposition, the names of the file's columns that were guessed to be samples."""
    categories: tuple[str, ...] = ()
    """The columns that the file declares to be categories, though they may hold numbers."""


def layout(grid: Cells, header: bool | None) -> Layout:
    return split(grid.text, grid.lines, header, "line")


def split(text: np.ndarray, indices: np.ndarray, header: bool | None, unit: str) -> Layout:
    """Split names from data. Row r is line or field (by ``unit``) ``indices[r]`` of the file."""
    corner = None
    if has_header(text) if header is None else header:
        count = _header_rows(text)
        names = unique_names(_merged_names(text[:count]))
        rows = _data_rows(text, indices, count, unit)
        corner = None if any(text[:count, 0].tolist()) else names[0]
        text, indices = text[1:] if rows.all() else text[1:][rows], indices[1:][rows]
    else:
        names = [str(index) for index in range(text.shape[1])]
        if header is None:
            note("found no header, so columns are named 0, 1, ...; --header takes the first row")
    return Layout(names, text, lambda row: f"{unit} {indices[row]}", corner=corner)


def has_header(text: np.ndarray) -> bool:
    first = text[0, :_SAMPLE_COLUMNS].tolist()
    body = text[1:SAMPLE_ROWS, :_SAMPLE_COLUMNS].T.tolist()
    columns = list(zip(first, body, strict=True))
    over_data = [cell for cell, below in columns if _is_mostly_data(below)]
    if any(is_word(cell) and not is_datum(cell) for cell in over_data):
        return True
    if any(_is_date_over_numbers(cell, below) for cell, below in columns):
        return True
    word_over_values = any(is_word(cell) and all(map(is_value, below)) for cell, below in columns)
    if word_over_values or not over_data:  # then names are the words that do not come again
        return 2 * sum(cell in below for cell, below in columns) <= len(first)
    if _names_by_number([cell for cell in over_data if cell], first, body):
        note("took the first row, of numbers in order, as the header; --no-header keeps it as data")
        return True
    return False


def _is_date_over_numbers(cell: str, below: list[str]) -> bool:
    """Whether a date stands over mostly numbers: a name, such as a day or the gene SEPT10."""
    return bool(DATE_LIKE.fullmatch(cell)) and 2 * sum(map(bool, map(read_number, below))) > len(
        below
    )


def _is_mostly_data(cells: list[str]) -> bool:
    return 2 * sum(map(is_datum, cells)) > sum(c.lower() not in MISSING_WORDS for c in cells)


def rises(cells: list[str]) -> bool:
    """Whether there are three or more, all numbers, and each larger than the last."""
    numbers = [float(n.point or n.comma or 0) for n in map(read_number, cells) if n]
    return len(numbers) == len(cells) > 2 and bool((np.diff(numbers) > 0).all())


def _names_by_number(cells: list[str], first: list[str], body: list[list[str]]) -> bool:
    """Whether the ``cells`` of the ``first`` row that stand over numbers are names all the same."""
    row_names = body[0]
    if not first[0] and len(set(row_names)) == len(row_names) > 2 and "" not in row_names:
        return all(first[1:])
    if rises(cells) and _is_axis(cells, body):
        return True
    if len(cells) < 2 or not all(cell.isascii() and cell.isdigit() for cell in cells):
        return False
    recurs = any(cell in below for cell, below in zip(first, body, strict=True))
    if recurs and len(cells) < _SURE_COUNT:
        return False
    numbers = [int(cell) for cell in cells]
    counted = numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())  # as pandas writes
    in_order = sorted(set(numbers)) in (numbers, numbers[::-1])
    return counted or (in_order and all(n in _YEARS for n in numbers))


def _is_axis(rising: list[str], body: list[list[str]]) -> bool:
    """Whether a rising first row holds times, doses or wavelengths: it is whole numbers over
    fractions, or it is long and the next row does not rise."""
    below = [cell for column in body for cell in column[:GLANCE] if is_value(cell)]
    if all(map(str.isdigit, rising)) and sum(map(str.isdigit, below)) < _FEW_WHOLE * len(below):
        return True
    second = [column[0] for column in body if column and is_value(column[0])]
    return len(rising) >= _SURE_RISE and not rises(second)


def unique_names(cells: Iterable[Any]) -> list[str]:
    """Names on one line. A repeat gets .1, .2 and so on, as in pandas."""
    names = [tidy(str(cell)) or f"unnamed{index + 1}" for index, cell in enumerate(cells)]
    taken, seen, renamed = set(names), dict[str, int](), []
    for index, name in enumerate(names):
        if name in seen:
            while names[index] in taken:
                seen[name] += 1
                names[index] = f"{name}.{seen[name]}"
            taken.add(names[index])
            renamed.append(names[index])
        seen.setdefault(name, 0)
    if renamed:
        more = f" and {len(renamed) - _SHOWN} more" if len(renamed) > _SHOWN else ""
        note(f"renamed repeated column names to {', '.join(map(repr, renamed[:_SHOWN]))}{more}")
    return names


def _header_rows(text: np.ndarray) -> int:
    """How many rows the header spans. A further row counts only if two are left as data."""
    sample, count = text[:SAMPLE_ROWS, :_SAMPLE_COLUMNS], 1
    while count < min(_MOST_HEADERS, len(text) - 2):
        row, body = sample[count].tolist(), sample[count + 1 :].T.tolist()
        names_index = count > 1 and not any(row[1:])  # as pandas writes it under several headers
        if any(map(is_value, row)) or not (names_index or _is_foreign(row, body)):
            break
        count += 1
    return count


def _is_foreign(row: list[str], body: list[list[str]]) -> bool:
    """Whether several of a row's words cannot belong to their columns, and none plainly does."""
    foreign = 0
    for cell, below in zip(row, body, strict=True):
        seen = Counter(each for each in below if each.lower() not in MISSING_WORDS)
        is_measure = is_datum(cell) and any(map(is_word, seen))  # 5 mm, over others with units
        if not is_word(cell) or is_measure:
            continue
        if cell in seen and len(seen) > 1:
            return False
        foreign += _is_mostly_data(below) or (_are_labels(seen) and cell not in seen)
    return foreign > 1


def _are_labels(seen: Counter[str]) -> bool:
    """Whether the cells repeat as labels do. A few may come once, from further header rows."""
    rows, once = seen.total(), sum(times == 1 for times in seen.values())
    return rows >= max(_LABEL_ROWS, _LABEL_REPEATS * len(seen)) and once < _MOST_HEADERS


def _merged_names(rows: np.ndarray) -> list[str]:
    """The first row's names. One that spans several columns gets what stands under it as well."""
    top = rows[0].tolist()
    for index in range(1, len(top) if len(rows) > 1 else 0):
        top[index] = top[index] or (top[index - 1] if rows[1, index] else "")
    times, names = Counter(top), []
    for name, below in zip(top, rows[1:].T.tolist(), strict=True):
        more = next(filter(None, below), "") if times[name] > 1 or not name else ""
        names.append(f"{name} {more}".strip())
    return names


def _data_rows(text: np.ndarray, lines: np.ndarray, headers: int, unit: str) -> np.ndarray:
    """Which rows under the first are data: not more of the header, the header again, or totals."""
    rows = np.ones(len(text) - 1, bool)
    if not is_value(text[0, -1]):  # a header of numbers can equal a row by chance
        for index in np.flatnonzero(text[1:, 0] == text[0, 0]):
            rows[index] = (text[index + 1] != text[0]).any()
    if not rows.all():
        note(f"skipped {(~rows).sum()} repeat(s) of the header, from {unit} {lines[1:][~rows][0]}")
    if headers > 1:
        more = f"{headers - 1} more {unit}(s), from {unit} {lines[1]}"
        note(f"took {more}, as units or a second header")
        rows[: headers - 1] = False
    last = list(takewhile(_SUMMARY.fullmatch, reversed(text[2:, 0][-_MOST_SUMMARIES:].tolist())))
    if any(map(_TOTAL.fullmatch, last)) and all((text[:, 0] == each).sum() == 1 for each in last):
        note(f"skipped the {unit}s from {lines[-len(last)]} on, which are labelled {last[::-1]}")
        rows[-len(last) :] = False
    return rows
