"""Where a data frame was read from, and what was noted then. It travels in ``DataFrame.attrs``."""

from collections.abc import Hashable
from pathlib import PurePath
from typing import Any, NamedTuple, cast

from jaxmrit._base.errors import is_from

LEFT_OUT = "left_out"
"""The key in ``attrs`` of the names of the columns that were moved to the index, with a note."""
ANNOTATIONS = "jaxmrit_annotations"
"""Likewise, of the columns that were joined on from another file, and so are in no row's total."""
_SOURCE, _NOTES = "jaxmrit_source", "jaxmrit_notes"


class Provenance(NamedTuple):
    notes: list[str]
    source: str | None
    left_out: list[Hashable]

    @classmethod
    def of(cls, data: object) -> "Provenance":
        attrs = cast(Any, data).attrs if is_from(data, "pandas", "DataFrame") else {}
        left_out = attrs.get(LEFT_OUT, []) if _SOURCE in attrs else []
        return cls(attrs.get(_NOTES, "").splitlines(), attrs.get(_SOURCE), left_out)

    def noted(self, more: list[str]) -> "Provenance":
        return self._replace(notes=list(dict.fromkeys(self.notes + more)))


def record(frame: Any, source: str, notes: list[str]) -> None:
    # Only the file's name, since reports are shared. One string, since pandas copies attrs often.
    frame.attrs |= {_SOURCE: PurePath(source).name, _NOTES: "\n".join(notes)}


def add_note(data: Any, message: str) -> None:
    if is_from(data, "pandas", "DataFrame"):
        data.attrs = data.attrs | {_NOTES: "\n".join([*Provenance.of(data).notes, message])}
