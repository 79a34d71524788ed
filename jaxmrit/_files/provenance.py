"""Where a data frame was read from, and what was noted then. It travels in ``DataFrame.attrs``."""

import functools
from collections.abc import Callable, Hashable
from pathlib import PurePath
from typing import Any, NamedTuple, TypeVar, cast

from jaxmrit._base.errors import is_from, kept_notes

LEFT_OUT = "left_out"
"""The key of the columns that went to the index."""
_SOURCE, _NOTES = "jaxmrit_source", "jaxmrit_notes"
_Reader = TypeVar("_Reader", bound=Callable[..., Any])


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


def with_provenance(read: _Reader) -> _Reader:
    @functools.wraps(read)
    def reading(path: Any, **settings: Any) -> Any:
        from jaxmrit._files.source import describe

        with kept_notes() as notes:
            frame = read(path, **settings)
        # No folder, since a report is sent to others. One text, since pandas copies it so often.
        frame.attrs |= {_SOURCE: PurePath(describe(path)).name, _NOTES: "\n".join(notes)}
        return frame

    return cast(_Reader, reading)
