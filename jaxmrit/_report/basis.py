"""What was tested and how, and the part of a page that says so."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxmrit._base.options import Options
from jaxmrit._base.text import in_words, plural, printable
from jaxmrit._data.request import Request
from jaxmrit._data.subjects import of_subjects
from jaxmrit._devices.launcher import Placement
from jaxmrit._files.provenance import Provenance
from jaxmrit._results.origin import Origin

_WARNS = re.compile(r"look (related|opposed)|cannot be believed|show little|related to its own")
"""The notes that put a finding in doubt. The others say how the table was read."""


class Basis(NamedTuple):
    request: Request
    options: Options
    placement: Placement
    read: Provenance
    has_past: bool = False
    """Whether the rows are a series whose lags have been made columns."""

    @classmethod
    def of(cls, origin: Origin) -> "Basis":
        account = origin.account
        read = Provenance(list(account.notes), account.source, list(account.left_out))
        return cls(origin.request, origin.options, origin.placement, read)

    def title(self, words: str) -> str:
        return words + (f" in {printable(self.read.source)}" if self.read.source else "")

    @property
    def rows(self) -> str:
        subjects = of_subjects(self.request.subjects, self.options.variation)
        return plural(self.request.columns[0].rows, "row") + subjects

    @property
    def held(self) -> str:
        """A sentence on the conditions, or nothing."""
        names = [printable(column.name) for column in self.request.conditions]
        names += [f"each column's past ({plural(self.options.lags, 'step')})"] * bool(
            self.options.lags
        )
        return f"Each test held {in_words(names)} fixed." * bool(names)

    def cautions(self) -> list[str]:
        found = [f"{note[0].upper()}{note[1:]}." for note in self.read.notes if _WARNS.search(note)]
        is_series = self.options.lags or self.has_past
        if not (self.request.subjects or is_series or any("subject" in k for k in found)):
            found.append(
                "The rows were taken to be independent. If several come from one person or place, "
                "or they form a series, unrelated columns can look related."
            )
        return found

    def skipped(self) -> dict[str, str]:
        """The columns that were not tested, each with the reason."""
        reasons = dict.fromkeys(self.read.left_out, "labels the rows") | self.request.skipped
        reasons |= {column.name: "was held fixed" for column in self.request.conditions}
        return {printable(name): why for name, why in reasons.items()}

    def facts(self, untested: Sequence[str] = ()) -> dict[str, list[str]]:
        request, held = self.request, {printable(c.name) for c in self.request.conditions}
        columns = [f"column {k}, which {why}" for k, why in self.skipped().items() if k not in held]
        subjects = request.subjects
        return {
            "Table": [
                f"{plural(request.columns[0].rows, 'row')} and "
                f"{plural(len(request.columns), 'column')}"
            ],
            "Subjects": [f"{subjects.levels.size:,}, by {printable(subjects.name)}"]
            if subjects
            else [],
            "Held fixed": [printable(column.name) for column in request.conditions],
            "Skipped": [*untested, *columns],
            "Notes": [note for note in self.read.notes if not _WARNS.search(note)],
        }
