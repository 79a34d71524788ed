"""The labels and columns of a table that may be the IDs of its rows."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple

import pandas as pd

from jaxmrit._data.encode import looks_like_id
from jaxmrit._data.ids import ID_NAME, NO_NAME, Labels
from jaxmrit._files.values import MISSING_WORDS, TYPED, is_word, spelled

_GLANCE, _AT_EACH_END = 200, 200
"""The rows, and the columns at each end of a table, in which to look for IDs."""
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
_BY_A_PROGRAM = re.compile(rf"{NO_NAME.pattern}|X(\.\d)?|\.\.\.1|level_0|__index_level_0__")
"""What R and pandas call a column that had no name."""
_FEW_SERIALS = 3
"""With more columns of distinct whole numbers than this, those are counts and not IDs."""


def as_ids(values: Any) -> list[str]:
    """As text, with "" for a missing one. A whole number has no point, and a day no time."""

    def text(value: Any) -> str:
        if isinstance(value, str) and value.startswith(TYPED):
            value = float(value[1:])
        word = spelled(value).removesuffix(" 00:00:00")
        return "" if value is None or word.lower() in MISSING_WORDS else word

    return list(map(text, (pd.Index(values) if values.dtype.kind == "M" else values).tolist()))


def folded(name: object) -> str:
    return "".join(filter(str.isalnum, str(name).casefold())) or str(name)


class Key(NamedTuple):
    """One way to identify a table's rows."""

    names: tuple[Hashable, ...]
    ids: list[str]
    kind: Literal["sure", "guess", "rows"] = "sure"
    """A guess may be a measurement. "rows" are numbers that a program gave the table's rows."""
    dates: Any = None
    """The IDs again, if the table stores them as dates."""

    @property
    def name(self) -> str:
        return ", ".join(map(repr, self.names))

    @property
    def is_named(self) -> bool:
        return not _BY_A_PROGRAM.fullmatch(str(self.names[0]))

    @property
    def repeated(self) -> list[str]:
        return [text for text, times in Counter(self.ids).items() if text and times > 1]


class Table:
    """``labels`` are those that the table marks as such. ``columns`` maps names to values too.

    The names ``wanted`` are the user's. If it has several of them, they make its ID together.
    In a table that was ``turned``, the name over the labels is that of the variables.
    """

    def __init__(
        self,
        name: str,
        labels: Labels,
        columns: Any,
        wanted: Sequence[Any] = (),
        turned: bool = False,
    ) -> None:
        self.name, self.turned, self._labels, self._columns = name, turned, labels, columns
        self._folded = {folded(each): each for each in reversed([*labels, *columns])}
        self.asked = tuple(name for name in map(self.find, wanted) if name is not None)

    def find(self, name: Hashable) -> Hashable:
        """Its own spelling of a name, or None."""
        return (
            name
            if name in self._labels or name in self._columns
            else self._folded.get(folded(name))
        )

    def _key(self, *names: Hashable, kind: Any = "sure") -> Key:
        values = [self._labels[k] if k in self._labels else self._columns[k] for k in names]
        ids = [
            " ".join(each) if all(each) else "" for each in zip(*map(as_ids, values), strict=True)
        ]
        is_dated = len(names) == 1 and values[0].dtype.kind == "M"
        return Key(names, ids, kind, pd.Index(values[0]) if is_dated else None)

    def _first(self, name: Hashable, count: int) -> list[str]:
        values = self._columns[name]
        return list(filter(None, as_ids(getattr(values, "iloc", values)[:count])))

    def _is_id(self, name: Hashable) -> bool:
        if ID_NAME.search(str(name)):
            return True
        ids = self._first(name, _GLANCE) if any(map(is_word, self._first(name, 3))) else []
        return looks_like_id(len(set(ids)), len(ids))

    def _is_serial(self, name: Hashable) -> bool:
        ids = self._first(name, _GLANCE) if all(map(str.isdecimal, self._first(name, 3))) else []
        return 0 < len(ids) == len(set(ids)) and all(map(str.isdecimal, ids))

    def _judged(self, key: Key) -> Key:
        """Whole numbers under no name of their own are row numbers, unless they start high. A
        header or an AnnData that counts from 1 was written by someone."""
        if (key.is_named and not self.turned) or not all(map(str.isdecimal, key.ids)):
            return key
        least = min(map(int, key.ids), default=0)
        is_written = (self.turned or key.names == ("obs_names",)) and least > 0
        return key if is_written or least > len(key.ids) else key._replace(kind="rows")

    @cached_property
    def keys(self) -> list[Key]:
        if self.asked:
            return [self._key(*self.asked)]
        others = [name for name in self._columns if name not in self._labels]
        ends = list(dict.fromkeys(others[:_AT_EACH_END] + others[-_AT_EACH_END:]))
        found = list(map(self._key, [*self._labels, *filter(self._is_id, ends)]))
        if len(self._labels) > 1 and all(key.repeated for key in found):  # as subject and visit
            found.append(self._key(*self._labels))
        found, taken = list(map(self._judged, found)), {key.names[0] for key in found}
        sure = [key for key in found if key.kind == "sure"]
        serials = (
            [] if sure else [name for name in ends if name not in taken and self._is_serial(name)]
        )
        serials = serials * (len(serials) <= _FEW_SERIALS)
        names = (name for name in dict.fromkeys(others[:1] + serials) if name not in taken)
        guesses = [self._judged(self._key(name, kind="guess")) for name in names]
        found += [key for key in guesses if not any(map(_FRACTION.fullmatch, key.ids))]
        # Row numbers are IDs only for want of anything that might be.
        has_better = sure or any(key.kind == "guess" and key.names[0] in serials for key in found)
        return [key for key in found if key.kind != "rows" or not has_better]

    def keys_for(self, other: "Table") -> list[Key]:
        """With the columns that are named like the other's IDs."""
        found = {key.names: key for key in self.keys}
        for key in () if self.asked else other.keys:
            if key.is_named and (name := self.find(key.names[0])) is not None:
                own = found.get((name,)) or self._key(name, kind="guess")
                found[name,] = own._replace(kind="sure") if key.kind == "sure" else own
        return list(found.values())
