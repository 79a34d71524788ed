"""Where a data frame was read from, and what was noted then. It travels in ``DataFrame.attrs``."""

from collections.abc import Hashable
from pathlib import PurePath
from typing import Any, NamedTuple, cast

from jaxmrit._base.errors import is_from

LEFT_OUT = "left_out"
"""The key in ``attrs`` of the names of the columns that were moved to the index, with a note."""
_SOURCE, _NOTES = "jaxmrit_source", "jaxmrit_notes"


class Provenance(NamedTuple):
    notes: list[str]
    source: str | None
    left_out: list[Hashable]

    @classmethod
    def of(cls, data: object) -> "Provenance":
        attrs = cast(Any, data).attrs if is_from(data, "pandas", "DataFrame") else {}
        if _SOURCE not in attrs:
            return cls([], None, [])
        return cls(attrs.get(_NOTES, "").splitlines(), attrs[_SOURCE], attrs.get(LEFT_OUT, []))


def record(frame: Any, source: str, notes: list[str]) -> None:
    # Only the file's name, since reports are shared. One string, since pandas copies attrs often.
    frame.attrs |= {_SOURCE: PurePath(source).name, _NOTES: "\n".join(notes)}
