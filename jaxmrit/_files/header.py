"""Telling a header from data, and names and row labels from columns to test."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxmrit._base.errors import note
from jaxmrit._data.encode import MAX_LEVELS, looks_like_id
from jaxmrit._files.cells import Cells
from jaxmrit._files.values import MISSING_WORDS, is_value, tidy

_ID_NAME = re.compile(
    r"(?i:^(unnamed.*|row[ _.]?(names?|num|number|no)?|index|idx|obs|no\.?|nr\.?|#)$)"
    r"|(?i:(^|[ _.-])id$|^id[ _.-])|[a-z](ID|Id)$"
)
_MEASURED_NAME = re.compile(r"(?i)[xyzt]|time|day|week|month|year|step|age|dose|epoch|rank")
_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum|mean|average")


def has_header(text: np.ndarray) -> bool:
    first, body = text[0].tolist()[:500], text[1:200, :500].T.tolist()
    over_values = [
        cell
        for cell, below in zip(first, body, strict=True)
        if 2 * sum(map(is_value, below)) > sum(c.lower() not in MISSING_WORDS for c in below)
    ]
    if any(not is_value(c) and c.lower() not in MISSING_WORDS for c in over_values):
        return True
    if not over_values:
        return 2 * sum(c in below for c, below in zip(first, body, strict=True)) <= len(first)
    if _names_by_number([cell for cell in over_values if cell], first, body):
        note("took the first row, of numbers in order, as the header; --no-header keeps it as data")
        return True
    return False


def _names_by_number(cells: list[str], first: list[str], body: list[list[str]]) -> bool:
    """Years, or the 0, 1, 2 that pandas writes over unnamed columns."""
    if not first[0] and len(set(body[0])) == len(body[0]) > 2 and "" not in body[0]:
        return all(first[1:])
    if len(cells) < 2 or not all(cell.isascii() and cell.isdigit() for cell in cells):
        return False
    numbers = [int(cell) for cell in cells]
    if any(cell in below for cell, below in zip(first, body, strict=True)) and len(cells) < 6:
        return False
    counted = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] < 2
    return counted or (
        numbers == sorted(set(numbers)) and numbers[0] >= 1800 and numbers[-1] <= 2200
    )


def unique_names(cells: Iterable[Any]) -> list[str]:
    """Names on one line. A repeat gets .1, .2 and so on, as in pandas."""
    names = [tidy(str(cell)) or f"unnamed{place + 1}" for place, cell in enumerate(cells)]
    taken, seen, renamed = set(names), dict[str, int](), []
    for place, name in enumerate(names):
        if name in seen:
            while names[place] in taken:
                seen[name] += 1
                names[place] = f"{name}.{seen[name]}"
            taken.add(names[place])
            renamed.append(names[place])
        seen.setdefault(name, 0)
    if renamed:
        more = f" and {len(renamed) - 3} more" if len(renamed) > 3 else ""
        note(f"renamed repeated column names to {', '.join(map(repr, renamed[:3]))}{more}")
    return names


def _is_units(row: list[str], below: list[str]) -> bool:
    words = [cell.lower() not in MISSING_WORDS for cell in row]
    over_values = sum(word and is_value(cell) for word, cell in zip(words, below, strict=True))
    return over_values > 1 and not any(map(is_value, row))


def data_rows(text: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Which rows under the header are data: not units, the header again, or totals."""
    rows = np.ones(len(text) - 1, bool)
    for place in np.flatnonzero(text[1:, 0] == text[0, 0]):
        rows[place] = (text[place + 1] != text[0]).any() or all(
            map(is_value, text[0, -1:].tolist())
        )
    if not rows.all():
        note(f"skipped {(~rows).sum()} repeat(s) of the header, from line {lines[1:][~rows][0]}")
    if rows.size > 2 and _is_units(text[1].tolist(), text[2].tolist()):
        note(f"skipped line {lines[1]}, which looks like units or a second header")
        rows[0] = False
    if rows.size > 1 and _TOTAL.fullmatch(text[-1, 0]) and (text[:, 0] == text[-1, 0]).sum() == 1:
        note(f"skipped line {lines[-1]}, which is labelled {text[-1, 0]!r}")
        rows[-1] = False
    return rows


def _whole(column: pd.Series) -> bool:
    values = column.to_numpy(float, na_value=np.nan)
    return bool((values == np.round(values)).all())


def row_labels(frame: pd.DataFrame) -> dict[str, str]:
    """The columns that only number or name the rows, each with what it looks like."""
    found = {}
    for place, (name, column) in enumerate(frame.items()):
        if column.dtype.kind in "iuf" and len(column) > 2 and _whole(column):
            steps_by_one = column.iloc[0] in (0, 1) and (column.diff().iloc[1:] == 1).all()
            leading = place == 0 and frame.shape[1] > 2 and not _MEASURED_NAME.fullmatch(str(name))
            named = bool(_ID_NAME.search(str(name)))
            if steps_by_one and (leading or named):
                found[str(name)] = "row numbers"
            elif named and column.is_unique:
                found[str(name)] = "an ID"
        elif pd.api.types.infer_dtype(column) == "string":
            distinct = column.nunique()
            if distinct > MAX_LEVELS or looks_like_id(distinct, column.count()):
                found[str(name)] = "an ID"
    return found


def split(
    grid: Cells, transpose: bool, header: bool | None
) -> tuple[list[str], np.ndarray, Callable[[int], str]]:
    """The column names, the cells under them, and a way to name the place of a row in the file."""
    text = grid.text.T if transpose else grid.text
    places = np.arange(1, len(text) + 1) if transpose else grid.lines
    if transpose and header is None:
        header = not all(map(is_value, text[0, 1:].tolist())) or has_header(text)
    if has_header(text) if header is None else header:
        names, rows = unique_names(text[0].tolist()), data_rows(text, places)
        text, places = text[1:] if rows.all() else text[1:][rows], places[1:][rows]
    else:
        names = [str(place) for place in range(text.shape[1])]
        if header is None:
            note("found no header, so columns are named 0, 1, ...; --header takes the first row")
    return names, text, lambda row: f"{'field' if transpose else 'line'} {places[row]}"
