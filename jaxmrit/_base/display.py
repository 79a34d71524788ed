"""Tables of results, as text for a terminal and as HTML for a notebook."""

import textwrap
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

from jaxmrit._base.text import number, shorten, signed

SHOWN = 10
"""The most rows that a long result shows of itself."""
_LINE = 90
"""The width in characters at which a legend is wrapped."""
_FORMATS: dict[str, Callable[[Any], str]] = {
    **dict.fromkeys(("x", "y", "column"), shorten),
    **dict.fromkeys(("log_bayes_factor", "strength", "trend"), signed),
    **dict.fromkeys(("prob_independent", "pvalue"), number),
    "qvalue": lambda value: value if isinstance(value, str) else number(value),
    "n": "{:,}".format,
    "confounded": lambda flag: "yes" if flag else "",
}
_USUAL = {"status": "ok", "confounded": False}
"""A field that has this value in every row is not shown."""


class Tabular:
    """A result that shows itself as a caption, a table and a legend."""

    _left = 2
    """How many columns are flush left."""
    _legend, _shows_header = "", False

    def _table(self) -> tuple[str, list[list[str]]]:
        """The caption, and the rows from the header on."""
        raise NotImplementedError

    def __repr__(self) -> str:
        caption, rows = self._table()
        table = aligned(rows, self._left) if rows[1:] or self._shows_header else ""
        return "\n".join(filter(None, [caption, table, textwrap.fill(self._legend, _LINE)]))

    def _repr_html_(self) -> str:
        caption, rows = self._table()
        return html_table(". ".join(filter(None, [caption, self._legend])), rows)


def as_rows(fields: Mapping[str, Any]) -> list[list[str]]:
    """A header, then a row for each entry of the fields."""
    columns = [
        [name, *map(_FORMATS.get(name, str), values)]
        for name, values in fields.items()
        if name not in _USUAL or (values != _USUAL[name]).any()
    ]
    return list(map(list, zip(*columns, strict=True)))


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)


def aligned(rows: Sequence[Sequence[str]], left: int) -> str:
    """A table whose first ``left`` columns are flush left and the others flush right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        spaces = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [
            c + s if k < left else s + c for k, (c, s) in enumerate(zip(row, spaces, strict=True))
        ]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def html_table(caption: str, rows: Sequence[Sequence[str]], header: bool = True) -> str:
    lines = []
    for index, row in enumerate(rows):
        tag = "th" if header and index == 0 else "td"
        lines.append("<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>")
    # The two classes keep a notebook from typesetting names that contain $ as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(caption)}</p>'
        f"<table>{''.join(lines)}</table></div>"
    )
