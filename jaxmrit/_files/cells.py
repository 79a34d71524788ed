"""Delimited text and spreadsheets as a rectangle of trimmed text cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._files.values import is_value, is_word, read_number

MAX_COLUMNS = 200_000
TEXT = np.dtypes.StringDType()
_DELIMITERS = "\t;|,"
"""In order of preference: commas also turn up inside numbers and names."""
_MARKS = "#!%@"
"""What lines of comments and metadata start with."""
_SAMPLE_ROWS, _MOST_TITLE_ROWS = 200, 100  # rows to guess the layout from; to seek the header in
_SETTING_CELLS = 3
"""The most cells in a line of settings above the table: a key, a value and a unit."""
_YEAR = re.compile(r"(19|20)\d\d")
_CELLS_AT_ONCE = 2**20
_INVISIBLE = "\ufeff\u200b\x00\x1a"


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


class Cells(NamedTuple):
    text: np.ndarray
    """``[rows, columns]``, with the header if there is one."""
    lines: np.ndarray
    """The line of the file that each row came from."""
    delimiter: str | None = None


def from_text(content: bytes, encoding: str, delimiter: str | None, skip_rows: int) -> Cells:
    def lines() -> Iterator[str]:
        stream = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
        return (line.strip(_INVISIBLE) for line in islice(stream, skip_rows, None))

    comments = _leading_comments(lines())
    comments = _header_among(list(islice(lines(), comments + 1))) or comments
    skip_rows += max(comments - 1, 0)  # the last of them may be the header
    sample = list(islice((line for line in lines() if line.strip()), _SAMPLE_ROWS))
    opening = sample[0].lstrip() if sample and not comments else ""
    if opening.startswith(("{", "[{", "<!", "<?xml", "<html")):
        raise ValueError("it holds JSON or markup, not a table; save it as CSV")
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?\s*', sample[0])):
        skip_rows += 1
        delimiter = delimiter or declared[1]
    delimiter = {"\\t": "\t", "tab": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character, 'tab' or 'space', got {delimiter!r}")
    delimiter = delimiter or _sniff(sample[bool(comments) :])
    rows = _split(lines(), delimiter, skip_rows)
    if comments:
        rows = _without_comment(rows, delimiter, comments)
    return from_rows(rows)._replace(delimiter=delimiter)


def _leading_comments(lines: Iterator[str]) -> int:
    """The line number of the last comment at the top, or 0 if no line or every line is one."""
    count, mark = 0, None
    for number, line in enumerate(lines, start=1):
        if line.strip():
            mark = mark or line[0]
            if mark not in _MARKS or line[0] != mark:
                return count
            count = number
    return 0


def _header_among(lines: list[str]) -> int:
    """The number of the first comment like ``#name,age`` that is as wide as the data in the last of
    the ``lines``, or 0. Units, types or more comments may stand under such a header."""
    *comments, data = lines or [""]
    delimiter = max(_DELIMITERS, key=data.count)
    cells = data.strip("\r\n").split(delimiter)
    for number, line in enumerate(comments, start=1):
        names = line.strip("\r\n").split(delimiter)
        is_names = re.match(r"#\w", line) and not any(map(is_value, names))
        if is_names and len(names) == len(cells) > 1 and _is_data(line, cells):
            return number
    return 0


def _is_data(header: str, cells: list[str]) -> bool:
    return any(map(is_value, cells)) or bool(re.match(r"(?i)#sample ?id\b", header))


def _without_comment(rows: Iterator[Row], delimiter: str, comments: int) -> Iterator[Row]:
    """Drop the first row, which is a comment, unless it can be the header, as in ``# a b c``."""
    rows = (row for row in rows if any(row.cells))
    (line, cells), following = next(rows), list(islice(rows, 1))
    spaced = re.match(r"#( (?!of )|$)", cells[0]) and (cells[0] != "#" or delimiter == " ")
    if spaced:
        cells = cells[1:] if cells[0] == "#" else [cells[0][1:].strip(), *cells[1:]]
    while following and following[0].cells[0][:1] == "#" and following[0].filled < len(cells) / 2:
        line, following = following[0].line, list(islice(rows, 1))  # a comment under the header
    below = following[0].cells if following else []
    if len(cells) == len(below) and not (spaced and not any(map(is_value, below))):
        following.insert(0, Row(line, cells))
        comments -= 1
    if comments:
        note(f"skipped {comments} line(s) above the table, as comments")
    return chain(following, rows)


def _split(lines: Iterable[str], delimiter: str, skipped: int = 0) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    # An extra last line shows up a quote that is never closed, which would swallow the rest.
    end = "\x01"
    reader = csv.reader(chain(lines, [end]), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == [end]:
                return
            if cells and cells[-1].endswith(end):
                raise csv.Error
            yield Row(skipped + line, list(map(str.strip, cells)))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"line {skipped + line} opens a quote that is never closed, or has a cell of over "
            f"{csv.field_size_limit():,} characters; mend it, or set --delimiter"
        ) from error


def _sniff(sample: list[str]) -> str:
    """The delimiter that cuts the most lines into the same number of cells."""

    def agreement(delimiter: str) -> float:
        try:
            rows = list(csv.reader(sample, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0.0
        most = max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
        return most / max(len(rows), 1)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(scores.values())
    if best < 0.5:
        sample = [line.strip() for line in sample]
        if agreement(" ") > 0.8:
            return " "
    if best < 0.2:
        return ","
    close = [delimiter for delimiter, score in scores.items() if score >= 0.9 * best]
    # A delimiter inside every label, as in TP53|7157, first turns up in a line of data.
    for delimiter in close:
        first = next(index for index, line in enumerate(sample) if delimiter in line)
        widths = ([line.count(other) for line in sample[: first + 1]] for other in close)
        if first == 0 or not any(counts[-2] == counts[-1] > 0 for counts in widths):
            return delimiter
    return close[0]


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise ValueError(f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}")


def from_rows(rows: Iterable[Row]) -> Cells:
    """Drop blank rows, titles and footnotes, and check that the rest is rectangular."""
    rows = (row for row in rows if any(row.cells))
    head = list(islice(rows, _SAMPLE_ROWS))
    if not head:
        raise ValueError("it is empty")
    wide = [row for row in head if row.filled > 1] or head
    width = Counter(len(row.cells) for row in reversed(wide)).most_common(1)[0][0]
    check_width(width)
    head = _with_row_names(_without_title(head, width), width)

    body = _rectangular(chain(head, rows), width)
    parts, lines = [], []
    while part := list(islice(body, max(1, _CELLS_AT_ONCE // width))):
        parts.append(np.array([row.cells for row in part], TEXT))
        lines += [row.line for row in part]
    text = np.concatenate(parts)
    used = (text != "").any(0)
    return Cells(text if used.all() else text[:, used], np.array(lines))


def _without_title(head: list[Row], width: int) -> list[Row]:
    start = _after_settings(head, width) or _first_of_table(head, width)
    if start:
        note(f"skipped {start} line(s) above the table, as a title; --skip-rows sets how many")
    return head[start:]


def _is_names(row: Row) -> bool:
    """Whether a row has no values, or none but a run of years."""
    values = list(filter(is_value, row.cells))
    if len(values) > 2 and all(map(_YEAR.fullmatch, values)):
        return set(np.diff(list(map(int, values)))) in ({1}, {-1})
    return not values


def _after_settings(head: list[Row], width: int) -> int:
    """Where the table starts under lines like ``Station,Oslo``, or 0 if it has none above it.

    It takes two of three signs: a blank line under them, a header with more cells than they have,
    and a header of words over a first column of values.
    """
    for index in range(1, min(len(head) - 1, _MOST_TITLE_ROWS)):
        above, names, data = head[:index], head[index], head[index + 1]
        if not is_word(above[-1].cells[0]) or above[-1].filled > _SETTING_CELLS:
            break
        is_apart = names.line > above[-1].line + 1 and data.line == names.line + 1
        is_wider = all(row.filled < names.filled for row in above)
        leads_values = _is_names(names) and is_value(data.cells[0]) and not _is_names(above[-1])
        is_header = len(names.cells) >= width and any(map(is_word, names.cells))
        if is_header and is_apart + is_wider + leads_values >= 2:
            return index
    return 0


def _first_of_table(head: list[Row], width: int) -> int:
    """The first row that fills most of the width, or a thinner one above that belongs to it."""
    used = sum(any(row.cells[k] for row in head if k < len(row.cells)) for k in range(width))

    def is_full(row: Row) -> bool:
        return len(row.cells) >= width - 1 and row.filled > used / 2 and row.cells[0][:2] != "# "

    start = next((index for index, row in enumerate(head[:_MOST_TITLE_ROWS]) if is_full(row)), 0)
    # A wordy title can fill a narrow table's width. A blank line then gives it away.
    if start + 2 < len(head):
        title, names, data = head[start : start + 3]
        if names.line > title.line + 1 and data.line == names.line + 1:
            start += _is_names(names) and not _is_names(data)
    if not _is_names(head[start]):  # then a thinner row above may be the header, or sparse data
        while start and not head[start - 1].cells[0].startswith("# "):
            above = head[start - 1]
            if above.filled == 1 and above.cells[0] and _is_names(above):
                break
            start -= 1
            if _is_names(above):
                break
    elif start and head[start - 1].line + 1 == head[start].line:
        above, under = head[start - 1], head[start].cells  # a header of cells that span columns
        spans = above.filled > 1 and len(above.cells) == len(under) and _is_names(above)
        start -= spans and (len(set(under)) < len(under) or "" in under[1:])
    return start


def _with_row_names(head: list[Row], width: int) -> list[Row]:
    """Pad a header that is one cell short, as R's is when it writes row names."""
    first, names = head[0], [row.cells[0] for row in head[1:]]
    if len(first.cells) != width - 1 or any(map(is_value, first.cells)):
        return head
    if not any(row.cells[-1] for row in head[1:]):  # only a delimiter at the end of each data line
        return [Row(first.line, [*first.cells, ""]), *head[1:]]
    if len(set(names)) == len(names) and all(
        name.isdecimal() or not read_number(name) for name in names
    ):
        return [Row(first.line, ["", *first.cells]), *head[1:]]
    return head


def _rectangular(rows: Iterator[Row], width: int) -> Iterator[Row]:
    held: list[Row] = []
    """Sparse rows after a blank line or led by a comment mark: a footnote, if no data follow."""
    last = None
    for row in rows:
        apart = last is not None and (
            row.line > last + 1 or row.cells[0].startswith((*_MARKS, "["))
        )
        lone = width > 1 and row.cells[0] and (held or apart)
        lone = lone and (row.filled == 1 or len(row.cells) < width / 2)
        if lone and not is_value(row.cells[0]):
            held.append(row)
            continue
        for each in (*held, row):
            if len(each.cells) < width or any(each.cells[width:]):
                raise ValueError(
                    f"line {each.line} has {len(each.cells)} cell(s) but most lines have {width}; "
                    "mend that line, or set --delimiter or --skip-rows"
                )
            yield each if len(each.cells) == width else Row(each.line, each.cells[:width])
        held, last = [], row.line
    if held:
        note(f"skipped {len(held)} line(s) from line {held[0].line} on, as a footnote")
