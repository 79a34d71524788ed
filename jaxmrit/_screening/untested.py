"""The one note on pairs that could not be tested."""

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._base.text import listed, plural
from jaxmrit._data.request import Request
from jaxmrit._screening.job import INDEPENDENCE, TesterFactory
from jaxmrit._testers.records import CONSTANT, MISSING_VALUES, STATUSES, TOO_FEW_ROWS


class Untested:
    """Keeps one example pair for each status that would surprise the user.

    A column that is constant or empty all through is no surprise, and nor is ``nan_policy``.
    """

    def __init__(self, request: Request, factory: TesterFactory) -> None:
        self._request, self._factory, self._examples = request, factory, dict[int, np.void]()
        self._varies = np.array([column.levels.size > 1 for column in request.columns])

    def add(self, records: np.ndarray) -> None:
        for status in {CONSTANT, TOO_FEW_ROWS} - set(self._examples):
            some = records[records["status"] == status]
            for record in some[self._varies[some["i"]] & self._varies[some["j"]]][:1]:
                self._examples[status] = record

    def report(self, statuses: list[int], hint: str = "see 'status'") -> None:
        """Warn if an example was found. ``statuses`` counts the pairs with each status."""
        if self._examples:
            reasons = (
                f"in {statuses[status]:,}, {reason}{self._example(status)}"
                for status, reason in self._reasons().items()
                if statuses[status]
            )
            total = f"{sum(statuses[1:]):,} of {plural(sum(statuses), 'pair')}"
            note(f"{total} could not be tested ({hint}): {'; '.join(reasons)}")

    def _example(self, status: int) -> str:
        if status not in self._examples:
            return ""
        x, y = (self._request.columns[self._examples[status][end]].name for end in "ij")
        return f", as for {x!r} and {y!r}"

    def _reasons(self) -> dict[int, str]:
        given, subjects = self._request.conditions, self._request.subjects
        rows = "rows have both columns" + " and the conditions" * bool(given)
        few, constant = self._factory.untested(rows)
        if given:
            constant += ", or within every level of " + listed([repr(c.name) for c in given])
        if subjects:
            constant += ", or has too few subjects in which it varies"
        return {
            TOO_FEW_ROWS: few,
            CONSTANT: f"a column is constant {constant}",
            MISSING_VALUES: "a value is missing and nan_policy is 'propagate'",
        }


def note_untested(request: Request, records: np.ndarray, hint: str) -> None:
    """The note for ``records`` that are all at hand. ``hint`` says what became of those pairs."""
    untested = Untested(request, INDEPENDENCE)
    untested.add(records)
    untested.report(np.bincount(records["status"], minlength=len(STATUSES)).tolist(), hint)
