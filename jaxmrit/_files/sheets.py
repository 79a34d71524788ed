"""Excel sheets, as rows of text cells."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from jaxmrit._base.errors import note, require
from jaxmrit._base.text import plural
from jaxmrit._data.frames import Finder
from jaxmrit._files.cells import Row
from jaxmrit._files.formats import parsing
from jaxmrit._files.values import TYPED

_COVER_ROWS = 20
"""A sheet with at most this many rows, mostly of words, is taken for a cover page."""


def as_cell(cell: object) -> str:
    """A cell as text. A float starts with `TYPED`, so no decimal or thousands mark is guessed."""
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    return f"{TYPED}{cell!r}" if isinstance(cell, float) and cell == cell else str(cell).strip()


def _holds_table(cells: np.ndarray) -> bool:
    filled = cells[(cells != "").sum(1) > 1]
    words = sum(isinstance(cell, str) for cell in filled[:_COVER_ROWS].ravel())
    return len(filled) > _COVER_ROWS or (len(filled) > 2 and words < 0.75 * filled.size)


def _note_formulas(content: bytes, sheet: str, cells: np.ndarray) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        sheets = (book.read(name) for name in book.namelist() if "worksheets/" in name)
        if not any(re.search(rb"</f>(<v ?/>|<v></v>)?</c>", each) for each in sheets):
            return
    formulas = require("openpyxl", "io").load_workbook(io.BytesIO(content), read_only=True)[sheet]
    computed = (cell for row in formulas.iter_rows() for cell in row if cell.data_type == "f")
    empty = [
        c.coordinate
        for c in computed
        if not (cells[c.row - 1 : c.row, c.column - 1 : c.column] != "").any()
    ]
    if empty:
        note(
            f"{plural(len(empty), 'formula')} with no stored value, from cell {empty[0]} on, read "
            "as missing; open the file in a spreadsheet and save it"
        )


def _is_visible(book: Any, name: str) -> bool:
    """Whether the sheet ``name`` of an xlrd or openpyxl workbook is not hidden."""
    if hasattr(book, "sheet_by_name"):
        return not book.sheet_by_name(name).visibility
    return bool(book[name].sheet_state == "visible")


def sheet_rows(content: bytes, sheet: str | int | None, skip_rows: int) -> Iterator[Row]:
    """The rows of ``sheet``; by default, of the first visible one with a table, or the fullest."""
    engine = "openpyxl" if content.startswith(b"PK") else "xlrd"
    require(engine, "io")
    with parsing("Excel"):
        book = pd.ExcelFile(io.BytesIO(content), engine=engine)
    with book:
        names, seen = book.sheet_names, {}
        if sheet is None:
            names = [name for name in names if _is_visible(book.book, name)] or names
        else:
            index = Finder(names).get(sheet)
            if index is None:
                raise ValueError(f"it has no sheet {sheet!r}; its sheets are {names}")
            names = [names[index]]
        for name in names:
            with parsing("Excel"):
                seen[name] = book.parse(name, header=None, dtype=object, na_filter=False).to_numpy()
            if _holds_table(seen[name]):
                break
        else:
            name = max(seen, key=lambda name: (seen[name] != "").sum())
    if len(names) > 1:
        note(f"read sheet {name!r} of {len(names)}; --sheet picks another")
    if engine == "openpyxl":
        _note_formulas(content, name, seen[name])
    rows = enumerate(seen[name].tolist()[skip_rows:], start=skip_rows + 1)
    return (Row(line, list(map(as_cell, row))) for line, row in rows)
