"""Telling a header from data, and names and row labels from columns to test."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmrit._base.errors import note
from jaxmrit._data.encode import MAX_LEVELS, looks_like_id
from jaxmrit._files.cells import Cells
from jaxmrit._files.values import MISSING_WORDS, is_datum, is_value, is_word, read_number, tidy

_ID_NAME = re.compile(
    r"(?i:^(unnamed.*|row[ _.]?(names?|num|number|no)?|index|idx|obs|no\.?|nr\.?|#)$)"
    r"|(?i:(^|[ _.-])id$|^id[ _.-])|[a-z](ID|Id)$"
)
_MEASURED_NAME = re.compile(r"(?i)[xyzt]|time|day|week|month|year|step|age|dose|epoch|rank")
_ANNOTATION = re.compile(
    r"(?i)(gene|transcript|effective|feature)?[ _.]?"
    r"(chr(om(osome)?)?|start|end|stop|strand|len(gth)?|width|pos(ition)?|gc)"
    r"|(.*[ _.]|entrez|tax)id|base_?mean|log2?_?(fc|fold_?change)|p[._]?(val(ue)?|adj)|fdr"
)
_MOST_HEADERS = 4
_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum|mean|average")
_SUMMARY = re.compile(rf"{_TOTAL.pattern}|median|s\.?d\.?|std\.? ?(dev)?|sem?|min|max|n|count")


def has_header(text: np.ndarray) -> bool:
    first, body = text[0].tolist()[:500], text[1:200, :500].T.tolist()
    over_values = [
        cell
        for cell, below in zip(first, body, strict=True)
        if 2 * sum(map(is_datum, below)) > sum(c.lower() not in MISSING_WORDS for c in below)
    ]
    if any(is_word(cell) and not is_datum(cell) for cell in over_values):
        return True
    if not over_values or any(
        is_word(c) and all(map(is_value, b)) for c, b in zip(first, body, strict=True)
    ):
        return 2 * sum(c in below for c, below in zip(first, body, strict=True)) <= len(first)
    if _names_by_number([cell for cell in over_values if cell], first, body):
        note("took the first row, of numbers in order, as the header; --no-header keeps it as data")
        return True
    return False


def _rises(cells: list[str]) -> bool:
    numbers = [float(n.point or n.comma or 0) for n in map(read_number, cells) if n]
    return len(numbers) == len(cells) > 2 and bool((np.diff(numbers) > 0).all())


def _is_odd(name: str, others: list[str]) -> bool:
    """Whether a name is unlike the others, which are alike but for their numbers."""
    return re.sub(r"\d+", "", name) not in {re.sub(r"\d+", "", other) for other in others}


def _names_by_number(cells: list[str], first: list[str], body: list[list[str]]) -> bool:
    """Years, or the 0, 1, 2 that pandas writes over unnamed columns."""
    if not first[0] and len(set(body[0])) == len(body[0]) > 2 and "" not in body[0]:
        return all(first[1:])
    if _rises(cells):  # times, doses or wavelengths, over values of another kind
        below = [cell for column in body for cell in column[:20] if is_value(cell)]
        unlike = all(map(str.isdigit, cells)) and sum(map(str.isdigit, below)) < len(below) / 10
        second = [column[0] for column in body if column and is_value(column[0])]
        if unlike or (len(cells) >= 8 and not _rises(second)):
            return True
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


def _header_rows(text: np.ndarray) -> int:
    """The first row, and each next one whose words are strangers to the columns under them."""
    sample, count = text[:200, :500], 1
    while count < min(_MOST_HEADERS, len(text) - 2) and not any(
        map(is_value, sample[count].tolist())
    ):
        strange = at_home = 0
        for cell, below in zip(sample[count].tolist(), sample[count + 1 :].T.tolist(), strict=True):
            seen = Counter(each for each in below if each.lower() not in MISSING_WORDS)
            if is_word(cell) and not (is_datum(cell) and any(map(is_word, seen))):
                once = sum(times == 1 for times in seen.values())
                labels = (
                    seen.total() >= 12 and len(seen) <= seen.total() / 4 and once < _MOST_HEADERS
                )
                strange += 2 * sum(map(is_datum, seen.elements())) > seen.total() or (
                    labels and cell not in seen
                )
                at_home += cell in seen and len(seen) > 1
        index_name = count > 1 and (sample[count, 1:] == "").all()  # as pandas writes it
        if not ((strange > 1 and not at_home) or index_name):
            break
        count += 1
    return count


def _merged_names(rows: np.ndarray) -> list[str]:
    """The first row's names. One that spans several columns gets what stands under it as well."""
    top = rows[0].tolist()
    for place in range(1, len(top) if len(rows) > 1 else 0):
        top[place] = top[place] or (top[place - 1] if rows[1, place] else "")
    times, names = Counter(top), []
    for name, below in zip(top, rows[1:].T.tolist(), strict=True):
        more = next(filter(None, below), "") if times[name] > 1 or not name else ""
        names.append(f"{name} {more}".strip())
    return names


def data_rows(text: np.ndarray, lines: np.ndarray, headers: int) -> np.ndarray:
    """Which rows under the first are data: not more of the header, the header again, or totals."""
    rows = np.ones(len(text) - 1, bool)
    for place in np.flatnonzero(text[1:, 0] == text[0, 0]):
        rows[place] = (text[place + 1] != text[0]).any() or all(
            map(is_value, text[0, -1:].tolist())
        )
    if not rows.all():
        note(f"skipped {(~rows).sum()} repeat(s) of the header, from line {lines[1:][~rows][0]}")
    if headers > 1:
        note(f"took {headers - 1} more line(s), from line {lines[1]}, as units or a second header")
        rows[: headers - 1] = False
    last = list(takewhile(_SUMMARY.fullmatch, reversed(text[2:, 0][-10:].tolist())))
    if any(map(_TOTAL.fullmatch, last)) and all((text[:, 0] == each).sum() == 1 for each in last):
        note(f"skipped the lines from {lines[-len(last)]} on, which are labelled {last[::-1]}")
        rows[-len(last) :] = False
    return rows


def _whole(column: pd.Series) -> bool:
    values = column.to_numpy(float, na_value=np.nan)
    return bool((values == np.round(values)).all())


def row_labels(frame: pd.DataFrame) -> dict[str, str]:
    """The columns that only number or name the rows, each with what it looks like."""
    found = {}
    for place, (name, column) in enumerate(frame.items()):
        if isinstance(column.dtype, pd.SparseDtype):
            continue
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


def samples(
    names: list[str], wordy: list[bool], dropped: Collection[Any], kept: Collection[Any]
) -> list[bool]:
    """With the variables in rows: which columns are samples, and do not describe the variables."""
    numeric = 2 * sum(wordy) < len(wordy)
    about = [
        name
        for name, words in zip(names, wordy, strict=True)
        if numeric and (words or _ANNOTATION.fullmatch(name)) and name not in (*dropped, *kept)
    ]
    if about:
        shown = ", ".join(map(repr, about[:8]))
        note(f"left out {shown}, which describe the variables; --keep takes one as a sample")
    return [name not in about and name not in dropped for name in names]


class Layout(NamedTuple):
    names: list[str]
    text: np.ndarray
    where: Callable[[int], str]
    """Names the place of a row in the file."""
    spare: tuple[str, ...] = ()
    """A column that only labels the rows."""
    across: tuple[str, ...] = ()
    """With the variables in rows, the names of the file's own columns."""


def split(grid: Cells, header: bool | None) -> Layout:
    return _split(grid.text, grid.lines, header, "line")


def split_transposed(
    grid: Cells, header: bool | None, dropped: Collection[Any], kept: Collection[Any]
) -> Layout:
    text, places = grid.text, np.arange(1, grid.text.shape[1] + 1)
    (corner, *top), first = text[0].tolist(), text[1:, 0].tolist()
    titled = 2 * sum(map(is_word, top)) > len(top) and len(text) > 1
    across: tuple[str, ...] = ()
    whole = all(cell.lstrip("-").isdigit() for cell in text[1:20, 1:].ravel().tolist())
    if header is None:
        numbered = len(set(first)) == len(first) and all(map(str.isdecimal, first))
        if titled and numbered and (_is_odd(corner, top) or not whole):
            note("took the numbers in the first column as names; --no-header keeps them as data")
            header = True
        else:
            header = not all(map(is_value, first)) or (not titled and has_header(text.T))
    if titled:
        wordy = [
            sum(map(is_word, cells)) >= 0.8 * len(cells) or not any(map(is_value, cells))
            for cells in text[1:200, 1:].T.tolist()
        ]
        chosen, across = np.array([True, *samples(top, wordy, dropped, kept)]), tuple(top)
        text, places = text[:, chosen], places[chosen]
    layout = _split(text.T, places, header, "field")
    labels = header and not titled and _rises(top) and _is_odd(corner, first)
    return layout._replace(spare=tuple(layout.names[:1]) if labels else (), across=across)


def _split(text: np.ndarray, places: np.ndarray, header: bool | None, unit: str) -> Layout:
    if has_header(text) if header is None else header:
        count = _header_rows(text)
        names, rows = unique_names(_merged_names(text[:count])), data_rows(text, places, count)
        text, places = text[1:] if rows.all() else text[1:][rows], places[1:][rows]
    else:
        names = [str(place) for place in range(text.shape[1])]
        if header is None:
            note("found no header, so columns are named 0, 1, ...; --header takes the first row")
    return Layout(names, text, lambda row: f"{unit} {places[row]}")
