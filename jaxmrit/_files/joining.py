"""Which labels of several tables are their IDs, and which rows the tables have in common."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmrit._base.text import listed, plural, shorten
from jaxmrit._data.encode import looks_like_id
from jaxmrit._data.ids import Labels, are_row_numbers, matched
from jaxmrit._files.row_labels import ID_NAME, NO_NAME
from jaxmrit._files.values import MISSING_WORDS, TYPED, is_word, spelled

_GLANCE, _AT_EACH_END = 200, 200
"""The rows, and the columns at each end of a table, in which to look for IDs."""
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
_NAMED = 3  # of the IDs that a message lists


def as_ids(values: Any) -> list[str]:
    """As text, with "" for a missing one. A whole number has no point, and a day no time."""

    def text(value: Any) -> str:
        if isinstance(value, str) and value.startswith(TYPED):
            value = float(value[1:])
        word = spelled(value).removesuffix(" 00:00:00")
        return "" if value is None or word.lower() in MISSING_WORDS else word

    return list(map(text, (pd.Index(values) if values.dtype.kind == "M" else values).tolist()))


class Key(NamedTuple):
    """One way to identify a table's rows."""

    names: tuple[Hashable, ...]
    ids: list[str]
    sure: bool = True
    """False if it may be a measurement, or numbers that each table gave its own rows."""

    @property
    def name(self) -> str:
        return ", ".join(map(repr, self.names))

    @property
    def is_numbering(self) -> bool:
        is_unnamed = NO_NAME.fullmatch(str(self.names[0]))
        return bool(is_unnamed) and all(text.isdecimal() for text in self.ids)

    @property
    def repeated(self) -> list[str]:
        return [text for text, times in Counter(self.ids).items() if text and times > 1]


class Table:
    """``labels`` are those that the table marks as such. ``columns`` maps names to values too.

    In a transposed table the name of its labels is that of the variables, so it is not ``named``.
    The names ``wanted`` are the user's. If it has several of them, they make its ID together.
    """

    def __init__(
        self,
        name: str,
        labels: Labels,
        columns: Any,
        wanted: Sequence[Any] = (),
        named: bool = True,
    ) -> None:
        self.name, self.named, self._labels, self._columns = name, named, labels, columns
        self._folded = {_folded(each): each for each in reversed([*labels, *columns])}
        found = (k if k in labels or k in columns else self._folded.get(_folded(k)) for k in wanted)
        self.asked = tuple(name for name in found if name is not None)

    def _values(self, name: Hashable) -> Any:
        return self._labels[name] if name in self._labels else self._columns[name]

    def _key(self, *names: Hashable, sure: bool = True) -> Key:
        parts = zip(*(as_ids(self._values(name)) for name in names), strict=True)
        return Key(names, [" ".join(each) if all(each) else "" for each in parts], sure)

    def _is_id(self, name: Hashable) -> bool:
        first = self._columns[name][:_GLANCE]
        if ID_NAME.search(str(name)):
            return True
        if first.dtype.kind not in "OT" or not is_word(next(filter(None, as_ids(first[:5])), "")):
            return False
        ids = list(filter(None, as_ids(first)))
        return looks_like_id(len(set(ids)), len(ids))

    @cached_property
    def keys(self) -> list[Key]:
        if self.asked:
            return [self._key(*self.asked)]
        others = [name for name in self._columns if name not in self._labels]
        ends = dict.fromkeys(others[:_AT_EACH_END] + others[-_AT_EACH_END:])
        found = list(map(self._key, [*self._labels, *filter(self._is_id, ends)]))
        if len(self._labels) > 1 and all(key.repeated for key in found):  # as subject and visit
            found.append(self._key(*self._labels))
        # Row numbers are IDs only for want of others, and so is a first column of plain numbers.
        named = [key for key in found if not key.is_numbering]
        named = named or [key._replace(sure=not are_row_numbers(key.ids)) for key in found]
        taken = {key.names[0] for key in found}
        guesses = (self._key(name, sure=False) for name in others[:1] if name not in taken)
        return named + [key for key in guesses if not any(map(_FRACTION.fullmatch, key.ids))]

    def keys_for(self, other: "Table") -> list[Key]:
        """With the columns that are named like the other's IDs."""
        found = {key.names: key for key in self.keys}
        for key in () if self.asked else other.keys:
            name = self._folded.get(_folded(key.names[0]))
            if name is not None and not key.is_numbering:
                own = found.get((name,)) or self._key(name, sure=False)
                found[name,] = own._replace(sure=own.sure or (key.sure and not own.is_numbering))
        return list(found.values())


def _folded(name: object) -> str:
    return "".join(filter(str.isalnum, str(name).casefold())) or str(name)


class Match(NamedTuple):
    ours: Key
    theirs: Key
    rows: np.ndarray
    """For each of our rows, theirs or -1."""

    @property
    def size(self) -> int:
        return np.unique(self.rows[self.rows >= 0]).size

    @property
    def share(self) -> float:
        """Of the shorter table's rows."""
        return self.size / max(min(len(self.ours.ids), len(self.theirs.ids)), 1)

    @property
    def same_name(self) -> bool:
        return _folded(self.ours.name) == _folded(self.theirs.name) and not self.ours.is_numbering

    @property
    def sure(self) -> int:
        return self.ours.sure + self.theirs.sure

    @property
    def is_credible(self) -> bool:
        if self.sure == 2:
            return self.size > 0
        return self.share > 1 / 2 and bool(self.sure or self.same_name)

    def contradicts(self, best: "Match") -> bool:
        """Whether it is about as good, and pairs some rows otherwise."""
        is_good = 2 * self.size > best.size and not (self.ours.repeated or self.theirs.repeated)
        differs = (self.rows != best.rows) & (self.rows >= 0) & (best.rows >= 0)
        as_likely = self.same_name >= best.same_name and self.sure >= best.sure
        return bool(is_good and as_likely and differs.any())


def matches(first: Table, second: Table) -> list[Match]:
    """The ways in which their IDs agree, the best first."""
    ours, theirs = first.keys_for(second), second.keys_for(first)
    found = (Match(a, b, matched(a.ids, b.ids)) for a in ours for b in theirs)
    credible = filter(lambda match: match.is_credible, found)
    return sorted(credible, key=lambda match: (match.size, match.same_name), reverse=True)


def the_match(first: Table, second: Table, flag: str, hint: str = "") -> Match:
    """The best of the `matches`, if it is sound. ``flag`` is how a user names the IDs."""
    if not (found := matches(first, second)):
        seen = ", and ".join(map(_described, (first, second)))
        advice = hint or f"{flag} names the column that holds them"
        raise ValueError(f"found no ID that the two tables share: {seen}; {advice}")
    best, *others = found
    for table, key in ((first, best.ours), (second, best.theirs)):
        if repeated := key.repeated:
            raise ValueError(
                f"{table.name} repeats {plural(len(repeated), 'ID')} in {key.name}: "
                f"{_some(repeated)}; give each row its own, or name other columns with {flag}"
            )
    for other in others:
        if other.contradicts(best):
            ways = " or by ".join(f"{m.ours.name} and {m.theirs.name}" for m in (best, other))
            raise ValueError(
                f"{first.name} and {second.name} could be joined by {ways}, which pair different "
                f"rows; choose with {flag}"
            )
    return best


def _described(table: Table) -> str:
    keys = [key for key in table.keys if key.sure][:_NAMED] or table.keys[:1]
    seen = " and ".join(_some(filter(None, k.ids)) + f" in {k.name}" * table.named for k in keys)
    return f"{table.name} has {seen or 'no labels'}"


def _some(ids: Iterable[str]) -> str:
    return listed([repr(shorten(text)) for text in list(ids)[: _NAMED + 1]], _NAMED)


class Joined(NamedTuple):
    keys: list[Key]
    """For each table, as is the next. Those of the first are the IDs of the result."""
    rows: list[np.ndarray]
    summary: str
    is_plain: bool
    """Whether every row was matched, and under the same spelling."""

    def ids(self) -> pd.Index:
        first = self.keys[0]
        return pd.Index([first.ids[row] for row in self.rows[0]], object, name=first.names[0])


def joined(tables: Sequence[Table], found: Sequence[Match]) -> Joined:
    """``found`` matches the first table with each other one. Rows keep the order of the first."""
    shared = np.flatnonzero(np.all([match.rows >= 0 for match in found], 0))
    keys = [found[0].ours, *(match.theirs for match in found)]
    rows = [shared, *(match.rows[shared] for match in found)]
    named = (key for key, table in zip(keys, tables, strict=True) if table.named)
    by = dict.fromkeys(key.name for key in named if not NO_NAME.fullmatch(str(key.names[0])))
    parts = [f"matched {plural(shared.size, 'sample')} by {' and '.join(by) or 'their labels'}"]
    left_out = [
        f"{rest.size:,} of {table.name} ({_some(sorted(key.ids[k] or 'no ID' for k in rest))})"
        for table, key, kept in zip(tables, keys, rows, strict=True)
        if (rest := np.setdiff1d(np.arange(len(key.ids)), kept)).size
    ]
    parts += [f"left out {' and '.join(left_out)}"] * bool(left_out)
    for table, (ours, theirs, places) in zip(tables[1:], found, strict=True):
        pairs = ((theirs.ids[places[row]], ours.ids[row]) for row in shared)
        if loose := sorted((a, b) for a, b in pairs if a != b):
            parts.append(
                f"took {plural(len(loose), 'ID')} of {table.name} as rewritten by R or a "
                f"spreadsheet, such as {loose[0][0]!r} for {loose[0][1]!r}"
            )
    if not shared.size:
        raise ValueError(f"no ID is in all of {listed([table.name for table in tables])}")
    return Joined(keys, rows, "; ".join(parts), len(parts) == 1)
