"""Columns of text cells as numbers, dates, booleans or labels."""

import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from jaxmrit._base.errors import note
from jaxmrit._data.encode import MOSTLY
from jaxmrit._files.scales import MOST_STEPS, is_banded
from jaxmrit._files.values import (
    DATE_LIKE,
    MISSING_AMONG_NUMBERS,
    MISSING_WORDS,
    MONTH_AND_YEAR,
    TIME_LIKE,
    TYPED,
    Number,
    is_word,
    read_flagged,
    read_measure,
    read_number,
    tidy,
)
from jaxmrit._files.years import with_centuries


@dataclass(frozen=True)
class Conventions:
    """What the user has said about the file, and what its layout has shown."""

    decimal: str | None
    dayfirst: bool | None
    na: Collection[str]
    delimiter: str | None
    where: Callable[[int], str]
    """Names the place of a row in the file."""
    typed: bool = False
    """Whether cells may start with `TYPED`, as the floats of a spreadsheet or of JSON do."""
    tick_boxes: bool = True
    """Whether a column of one word or nothing becomes true and false."""
    row_names: str | None = None
    """The column of row names. If all its cells differ, it may mix words with dates or times."""


class TextColumn:
    """One column, with each distinct cell looked at once."""

    def __init__(self, name: str, cells: np.ndarray, conventions: Conventions) -> None:
        self.name, self._cells, self._conventions = name, cells, conventions

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, list[str]]:
        """Each row's index among the distinct cells, or -1 if it is missing, and those cells."""
        codes, typed = pd.factorize(self._cells.astype(object))
        tidied = [cell if cell.startswith(TYPED) else tidy(cell) for cell in typed]
        merged, cells = pd.factorize(np.array(tidied, object))
        codes = merged[codes]
        na = self._conventions.na
        missing = MISSING_WORDS - ({"-", "--", "---"} if {"+", "++"} & set(cells) else set())
        missing -= {"*"} if "**" in cells else set()
        kept = np.array(
            [c.lower() not in missing and c.lstrip(TYPED) not in na for c in cells], bool
        )
        return np.where(kept, np.cumsum(kept) - 1, -1)[codes], cells[kept].tolist()

    @cached_property
    def _flagged(self) -> list[Number | None]:
        """`read_flagged` of each distinct cell. If every cell ends in letters, those are units."""
        cells = self._distinct[1]
        found = list(map(read_flagged, cells))
        bare = (read_number(cell) or cell.startswith(":") for cell in cells)
        return found if any(found) and any(bare) else [None] * len(cells)

    @cached_property
    def _numbers(self) -> list[Number | None]:
        """Each distinct cell as a number. A unit must be the only one, and in most of the rows."""
        codes, cells = self._distinct
        numbers = [n or read_measure(c) for n, c in zip(self._flagged, cells, strict=True)]
        units = [number.unit if number else "" for number in numbers]
        if len(kinds := sorted(set(units) - {""})) > 1 and all(numbers) and len(cells) > 20:
            raise self._error(
                units.index(kinds[1]),
                f"among values in {kinds[0]!r}; use one unit, or pass --categorical or --exclude",
            )
        usual = np.array([*units, ""], bool)[codes].sum() > (codes >= 0).sum() / 2
        return (
            numbers if usual and len(kinds) == 1 else [None if n and n.unit else n for n in numbers]
        )

    def plain(self) -> Any:
        """The numbers of a column that NumPy reads as it stands, which is most of them, or None."""
        cells = np.strings.lstrip(self._cells, TYPED) if self._conventions.typed else self._cells
        missing = (cells == "") | (cells == "NA")
        for word in self._conventions.na:
            missing |= cells == word
        try:
            floats = np.where(missing, "nan", cells).astype(np.float64)
        except ValueError:
            return None
        if (np.strings.find(cells, "_") >= 0).any():  # Python reads the label 1_2 as twelve
            return None
        ticked = missing.any() and (floats[~missing] == 1).all()
        return None if ticked else _exact(floats, cells)

    def decimal_mark(self) -> str | None:
        """The decimal mark, if some cells can be read with only one mark and they all agree."""
        sample = [n for n in map(read_number, self._cells[:2000].tolist()) if n]
        marks = {"." if n.comma is None else "," for n in sample if None in n[:2]}
        return marks.pop() if len(marks) == 1 else None

    def labels(self) -> Any:
        codes, cells = self._distinct
        return np.array([*map(tidy, cells), None], object)[codes]

    def convert(self, file_mark: Callable[[], str | None]) -> Any:
        codes, cells = self._distinct
        words = [cell.lower() for cell in cells]
        if cells and set(words) <= {"true", "false"}:
            flags = pd.array([*(word == "true" for word in words), None], "boolean")[codes]
            return flags.to_numpy(bool) if (codes >= 0).all() else flags
        lone = len(cells) == 1 and (is_word(cells[0]) or cells == ["1"])
        if lone and self._conventions.tick_boxes and (self._cells == "").any():
            note(
                f"column {self.name!r} holds {cells[0]!r} or nothing, so it was read as a tick box"
            )
            return codes == 0
        dated = any(DATE_LIKE.fullmatch(cell) for cell in cells[:MOST_STEPS])
        if not (all(self._numbers) or dated) and is_banded(cells):
            return self.labels()
        if self._holds("numbers", [number is not None for number in self._numbers]):
            spelled = np.array([*self._spell(file_mark), "nan"], self._cells.dtype)
            return _exact(self._bounded(spelled.astype(np.float64))[codes], spelled[codes])
        if self._holds("dates", [bool(DATE_LIKE.fullmatch(cell)) for cell in cells]):
            return self._dates().take(codes, allow_fill=True, fill_value=pd.NaT)
        if self._holds("times", [bool(TIME_LIKE.fullmatch(cell)) for cell in cells]):
            return pd.to_timedelta(np.array([*map(_seconds, cells), np.nan])[codes], "s")
        if (self._cells == "NA").any() and all(len(c) == 2 and c.isupper() for c in cells):
            note(f"column {self.name!r} has 'NA', read as missing; if it is a code, respell it")
        if "None" in cells:
            note(f"column {self.name!r} has 'None', kept as a level; --na None makes it missing")
        return self.labels()

    def _bounded(self, values: np.ndarray) -> np.ndarray:
        """Put each censored value just past its bound, and note any bound, unit or flag."""
        beyond = np.array([number.beyond if number else 0 for number in (*self._numbers, None)])
        if unit := next((number.unit for number in self._numbers if number and number.unit), ""):
            note(f"column {self.name!r} was read as numbers in {unit!r}")
        if flagged := next(compress(self._distinct[1], self._flagged), None):
            note(f"column {self.name!r} has flags like {flagged!r}, which were dropped")
        if not beyond.any():
            return values
        cell = self._distinct[1][np.flatnonzero(beyond)[0]]
        note(f"column {self.name!r} has bounds like {cell!r}, each ranked just past its number")
        step = np.diff(np.unique(values[np.isfinite(values)])).min(initial=1)
        return np.asarray(values + beyond * np.where(values > 0, values.clip(max=step), step) / 2)

    def _holds(self, what: str, fits: Sequence[bool]) -> bool:
        """Whether the column holds ``what``. A few cells that do not fit are an error."""
        codes, cells = self._distinct
        misfits = (k for k, fit in enumerate(fits) if not fit)
        stray = [k for k in misfits if not MISSING_AMONG_NUMBERS.fullmatch(cells[k])]
        fitting = sum(fits)
        if not stray:
            return fitting > 0 or not cells
        labels_rows = self.name == self._conventions.row_names and len(cells) == codes.size
        if labels_rows and what != "numbers":
            return False
        strays, fitting_rows = (np.isin(codes, k).sum() for k in (stray, np.flatnonzero(fits)))
        lone = strays == 1 and fitting > 1
        mostly = fitting_rows >= MOSTLY * (fitting_rows + strays)
        if lone or mostly or fitting > 10 >= 2 * len(stray):
            word = cells[stray[0]]
            raise self._error(
                stray[0],
                f"among {what}; pass --na {word!r} to read it as missing, or --categorical or "
                f"--exclude {self.name!r}",
            )
        return False

    def _error(self, index: int, problem: str) -> ValueError:
        codes, cells = self._distinct
        where = self._conventions.where(int(np.argmax(codes == index)))
        return ValueError(f"{where}, column {self.name!r} has {cells[index][:60]!r} {problem}")

    def _spell(self, file_mark: Callable[[], str | None]) -> list[str]:
        numbers = [number or Number("nan", "nan") for number in self._numbers]
        if any(number.percent for number in numbers):
            for index, number in enumerate(numbers):
                if not number.percent and abs(float(number.point or number.comma or 0)) > 0:
                    raise self._error(index, "among percentages; give all or none a % sign")
        readings: dict[str, Any] = {
            ".": [n.point for n in numbers],
            ",": [n.comma for n in numbers],
        }
        possible = [mark for mark, reading in readings.items() if None not in reading]
        mark = self._conventions.decimal or (possible[0] if len(possible) == 1 else None)
        if mark is None and readings["."] != readings[","]:
            mark = file_mark() or ("." if self._conventions.delimiter == "," else None)
            if mark is None and possible:
                self._settle(
                    [np.array(reading, float) for reading in readings.values()],
                    "whose mark may be a decimal or a thousands separator",
                    "--decimal . or --decimal ,",
                )
        spelled: list[str] = readings[mark or "."]
        if None in spelled:
            index = readings[mark or "."].index(None)
            raise self._error(
                index, f"but the decimal mark is {mark or '.'!r}; mend it, or set --decimal"
            )
        return spelled

    def _settle(self, readings: list[Any], doubt: str, flags: str) -> None:
        """Two readings of a column: take the first if both put the rows in one order, or stop."""
        first, second = (pd.Series(reading) for reading in readings)
        differing = np.flatnonzero((first != second) & first.notna())
        if differing.size:
            if not first.rank().equals(second.rank()):
                raise self._error(differing[0], f"{doubt}; pass {flags}")
            note(f"{self._error(differing[0], doubt)}; the order is the same either way ({flags})")

    def _dates(self) -> Any:
        cells = self._distinct[1]
        shapes = [DATE_LIKE.fullmatch(cell) for cell in cells]
        # Dates such as 03/04/2024, with their first two numbers.
        loose = {k: cells[k].split(s[1])[:2] for k, s in enumerate(shapes) if s and s[1]}
        dayfirst = self._conventions.dayfirst
        if dayfirst is None and any(int(part) > 12 for pair in loose.values() for part in pair):
            dayfirst = any(int(first) > 12 for first, _ in loose.values())
        if dayfirst is None and all(s[1] == "." for s in shapes if s and s[1]):
            dayfirst = True
        for index, pair in loose.items():
            if dayfirst is not None and int(pair[dayfirst]) > 12:
                order = "day" if dayfirst else "month"
                raise self._error(index, f"among dates that put the {order} first; mend it")

        dated = [cell if shape else None for cell, shape in zip(cells, shapes, strict=True)]
        for index, cell in enumerate(cells):
            if match := MONTH_AND_YEAR.fullmatch(cell):
                dated[index] = f"{match[1]} 1 {match[2]}"
        dated = with_centuries(self.name, dated)

        def read(day_leads: bool) -> Any:
            text = dated.copy()
            for index, (first, second) in loose.items():
                month, day = (second, first) if day_leads else (first, second)
                text[index] = f"{month}/{day}/{str(dated[index])[len(first) + len(second) + 2 :]}"
            return self._parsed(text)

        dates = read(bool(dayfirst))
        if short := next(filter(MONTH_AND_YEAR.fullmatch, cells), None):
            note(f"column {self.name!r} has dates like {short!r}, read as a month and a year")
        if dayfirst is None:
            doubt = "which may put the day or the month first"
            self._settle([dates, read(True)], doubt, "--dayfirst or --monthfirst")
        return dates

    def _parsed(self, text: list[str | None]) -> Any:
        """The dates in UTC. Nanoseconds reach from 1677 to 2262; beyond, all get microseconds."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            dates = pd.to_datetime(text, format="mixed", utc=True, errors="coerce").tz_convert(None)
        if not (failed := [k for k in np.flatnonzero(dates.isna()).tolist() if text[k]]):
            return dates
        values = dates.as_unit("us").to_numpy(copy=True)
        for index in failed:
            try:
                values[index] = pd.Timestamp(text[index], tz="UTC").to_datetime64()
            except ValueError:
                advice = f"mend it, or pass --na {self._distinct[1][index]!r}"
                raise self._error(index, f"which is no date; {advice}") from None
        return pd.DatetimeIndex(values)


def _seconds(cell: str) -> float:
    match = TIME_LIKE.fullmatch(cell)
    if match is None:
        return np.nan
    hours = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
    return 3600 * hours + 60 * int(match[2]) + float(match[3] or 0)


def _exact(floats: np.ndarray, cells: np.ndarray) -> Any:
    """Integers where the cells are integers, since a float cannot tell long ones apart."""
    present = ~np.isnan(floats)
    whole = (floats == np.round(floats))[present].all()
    if whole and (present.all() or (np.abs(floats) >= 2**53).any()):
        try:
            integers = np.where(present, cells, "0").astype(np.int64)
        except (ValueError, OverflowError):
            return floats
        return integers if present.all() else pd.arrays.IntegerArray(integers, ~present)
    return floats


def convert_all(
    columns: list[TextColumn], categorical: Collection[str], conventions: Conventions
) -> list[Any]:
    plain = [None if c.name in categorical else c.plain() for c in columns]

    @cache
    def file_mark() -> str | None:
        marks = {c.decimal_mark() for c in columns[:200] if c.name not in categorical} - {None}
        return marks.pop() if len(marks) == 1 else None

    # In a file with decimal commas, 1.234 is a whole number however plain it looks.
    doubtful = conventions.decimal == ","
    if conventions.decimal is None and conventions.delimiter is not None:
        if conventions.delimiter == ";":
            doubtful = file_mark() != "."
        elif any(
            v is None and c.decimal_mark() == "," for c, v in zip(columns, plain, strict=True)
        ):
            doubtful = file_mark() == ","
    converted = []
    for column, values in zip(columns, plain, strict=True):
        if column.name in categorical:
            values = pd.Categorical(column.labels())
        elif values is None or doubtful:
            values = column.convert(file_mark)
        converted.append(values)
    return converted
