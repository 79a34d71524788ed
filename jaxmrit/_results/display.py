"""A single test as text and as HTML."""

import math
from typing import Any

from jaxmrit._base.display import aligned, html_table
from jaxmrit._base.text import listed, number, plural, printable, shorten, signed

_HINTS = {
    "constant": "a column is constant, or is fixed by the conditions",
    "too_few_rows": "fewer than 3 rows have every value",
    "missing_values": "a value is missing; nan_policy='omit' drops such rows",
}


class Verdict:
    """A `Result` or a `JointResult`, which shows itself as a heading over its numbers."""

    def __repr__(self) -> str:
        return f"{_heading(self)}\n{aligned([['', *row] for row in _result_rows(self)], left=3)}"

    def _repr_html_(self) -> str:
        return html_table(_heading(self), _result_rows(self), header=False)


def _heading(result: Any) -> str:
    names = getattr(result, "columns", None) or (result.x, result.y)
    title = " vs ".join(map(printable, names))
    if result.given:
        title += " given " + listed(result.given)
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
    return [*rows, ["n", _observations(result)]]


def _observations(result: Any) -> str:
    if not (subjects := getattr(result, "subjects", 0)):
        return f"{result.n:,}"
    return f"{result.n:,} rows of " * (result.n != subjects) + plural(subjects, "subject")


def title(result: Any) -> str:
    """The title of a `Result`'s plot: its verdict, over its main numbers."""
    verdict = "independent" if result.independent else "dependent"
    title = verdict if result.status == "ok" else result.status.replace("_", " ")
    if result.given:
        title += " given " + shorten(", ".join(map(str, result.given)), 45)
    title += f"\nlog Bayes factor {result.log_bayes_factor:.1f}"
    title += "" if math.isnan(result.pvalue) else f", p-value {number(result.pvalue)}"
    title += f", strength {result.strength:.2f}" if result.strength > 0 else ""
    return title + ("\n" if result.subjects else ", ") + f"n = {_observations(result)}"
