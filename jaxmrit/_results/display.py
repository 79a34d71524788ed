"""Results as text and as HTML."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from jaxmrit._base.display import aligned, as_rows, html_table
from jaxmrit._base.text import number, printable, signed

_HINTS = {
    "constant": "a column is constant, or is fixed by the conditions",
    "too_few_rows": "fewer than 3 rows have every value",
    "missing_values": "a value is missing; nan_policy='omit' drops such rows",
}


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
        ["log_bayes_factor", signed(result.log_bayes_factor)],
    ]
    if not math.isnan(result.pvalue):
        rows.append(["pvalue", number(result.pvalue)])
    if hasattr(result, "counts") and result.status == "ok":
        rows += [["strength", signed(result.strength)], ["trend", signed(result.trend)]]
        rows += [["confounded", "the conditions were not removed"]] * result.confounded
        grid = " x ".join(map(str, result.counts.shape))
        rows.append(["mutual_information", f"{result.mutual_information:.3f} on a {grid} grid"])
    return [*rows, ["n", f"{result.n:,}"]]


def result_text(result: Any, names: Sequence[Hashable]) -> str:
    body = aligned([["", *row] for row in _result_rows(result)], left=3)
    return f"{_verdict(result, names)}\n{body}"


def result_html(result: Any, names: Sequence[Hashable]) -> str:
    return html_table(_verdict(result, names), _result_rows(result), header=False)


def pair_rows(pairs: Any, directness: bool = False) -> list[list[str]]:
    """A header, then a row for each pair of a `PairwiseResult`."""
    tests = () if np.isnan(pairs.pvalue).all() else ("pvalue", "qvalue")
    names = "x", "y", "log_bayes_factor", "prob_independent", *tests, "n", "strength", "trend"
    fields = {name: getattr(pairs, name) for name in names}
    if directness:
        fields["directness"] = [signed(each, 3) for each in pairs.directness()]
    return as_rows(fields | {"status": pairs.status, "confounded": pairs.confounded})
