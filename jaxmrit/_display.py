"""Results as text and as HTML."""

import math
import unicodedata
from collections.abc import Hashable, Sequence
from html import escape
from typing import Any

_SHOWN = 10
_WIDEST = 40
_HINTS = {
    "constant": "a column is constant, or is fixed by the conditions",
    "too_few_rows": "fewer than 3 rows have every value",
    "missing_values": "a value is missing; nan_policy='omit' drops such rows",
}


def printable(name: object) -> str:
    """A name on one line, with control characters spelled out so a terminal cannot obey them."""
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else repr(c)[1:-1]
        for c in str(name)
    )


def shorten(name: object, limit: int = _WIDEST) -> str:
    """Cut the middle of a long name, since related columns often differ only at the end."""
    text = printable(name)
    tail = (limit - 2) // 2
    return text if len(text) <= limit else f"{text[: limit - 2 - tail]}..{text[-tail:]}"


def number(value: float) -> str:
    if math.isnan(value):
        return "-"
    if value <= 1.1e-300:
        return "<1e-300"
    return f"{value:.3f}" if value >= 0.001 else f"{value:.1e}"


def _signed(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2f}"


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
    for place, row in enumerate(rows):
        tag = "th" if header and place == 0 else "td"
        lines.append("<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>")
    # The two classes keep a notebook from typesetting names that contain $ as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(caption)}</p>'
        f"<table>{''.join(lines)}</table></div>"
    )


def _verdict(result: Any, names: Sequence[Hashable]) -> str:
    title = " vs ".join(map(printable, names))
    if result.given:
        title += " given " + ", ".join(map(printable, result.given))
    if result.status != "ok":
        return f"{title}: {result.status} ({_HINTS[result.status]})"
    return f"{title}: {'independent' if result.independent else 'dependent'}"


def _result_rows(result: Any) -> list[list[str]]:
    rows = [
        ["prob_independent", number(result.prob_independent)],
        ["log_bayes_factor", _signed(result.log_bayes_factor)],
    ]
    if not math.isnan(result.pvalue):
        rows.append(["pvalue", number(result.pvalue)])
    if hasattr(result, "counts") and result.status == "ok":
        grid = " x ".join(map(str, result.counts.shape))
        rows.append(["mutual_information", f"{result.mutual_information:.3f} on a {grid} grid"])
    return [*rows, ["n", f"{result.n:,}"]]


def result_text(result: Any, names: Sequence[Hashable]) -> str:
    body = aligned([["", *row] for row in _result_rows(result)], left=3)
    return f"{_verdict(result, names)}\n{body}"


def result_html(result: Any, names: Sequence[Hashable]) -> str:
    return html_table(_verdict(result, names), _result_rows(result), header=False)


def pair_rows(pairs: Any) -> list[list[str]]:
    """A header, then a row for each pair of a `PairwiseResult`."""
    columns = {
        "x": map(shorten, pairs.x),
        "y": map(shorten, pairs.y),
        "log_bayes_factor": map(_signed, pairs.log_bayes_factor),
        "prob_independent": map(number, pairs.prob_independent),
    }
    if not all(map(math.isnan, pairs.pvalue)):
        columns |= {"pvalue": map(number, pairs.pvalue), "qvalue": map(number, pairs.qvalue)}
    columns["n"] = map("{:,}".format, pairs.n)
    if any(pairs.status != "ok"):
        columns["status"] = map(str, pairs.status)
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _caption(pairs: Any) -> str:
    more = f"; the strongest {_SHOWN}" if len(pairs) > _SHOWN else ""
    dependent = int((pairs.log_bayes_factor > 0).sum())
    return f"{plural(len(pairs), 'pair')}, {dependent:,} with evidence of dependence{more}"


def pairs_text(pairs: Any) -> str:
    return f"{_caption(pairs)}\n{aligned(pair_rows(pairs.top(_SHOWN)), left=2)}"


def pairs_html(pairs: Any) -> str:
    return html_table(_caption(pairs), pair_rows(pairs.top(_SHOWN)))
