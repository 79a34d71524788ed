"""Results as text and as HTML."""

import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.text import aligned, html_table, number, plural, printable, shorten, signed

_SHOWN = 10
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
    columns = {
        "x": map(shorten, pairs.x),
        "y": map(shorten, pairs.y),
        "log_bayes_factor": map(signed, pairs.log_bayes_factor),
        "prob_independent": map(number, pairs.prob_independent),
    }
    if not all(map(math.isnan, pairs.pvalue)):
        columns |= {"pvalue": map(number, pairs.pvalue), "qvalue": map(number, pairs.qvalue)}
    columns["n"] = map("{:,}".format, pairs.n)
    columns |= {"strength": map(signed, pairs.strength), "trend": map(signed, pairs.trend)}
    if directness:
        columns["directness"] = map(partial(signed, digits=3), pairs.directness())
    if any(pairs.status != "ok"):
        columns["status"] = map(str, pairs.status)
    if any(pairs.confounded):
        columns["confounded"] = map(str, np.where(pairs.confounded, "yes", ""))
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _caption(pairs: Any) -> str:
    more = f"; the top {_SHOWN}" if len(pairs) > _SHOWN else ""
    found = f"{int((pairs.log_bayes_factor > 0).sum()):,} with evidence of dependence"
    if (pairs.qvalue <= 1).any():
        found = f"{int((pairs.qvalue <= DEFAULT_FDR).sum()):,} found at FDR {DEFAULT_FDR:g}"
    return f"{plural(len(pairs), 'pair')}, {found}{more}"


def _shown(pairs: Any) -> list[list[str]]:
    """A result of `top` keeps the order that was asked for."""
    first = pairs[:_SHOWN] if pairs._ranked_by else pairs.top(_SHOWN)
    return pair_rows(first, pairs._ranked_by == "directness")


def pairs_text(pairs: Any) -> str:
    return f"{_caption(pairs)}\n{aligned(_shown(pairs), left=2)}"


def pairs_html(pairs: Any) -> str:
    return html_table(_caption(pairs), _shown(pairs))
