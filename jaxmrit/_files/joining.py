"""Which IDs of several tables agree, and which rows the tables have in common."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmrit._base.text import listed, plural, shorten
from jaxmrit._data.ids import matched
from jaxmrit._files.keys import Key, Table, folded

_NAMED = 3  # of the IDs that a message lists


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
        return folded(self.ours.name) == folded(self.theirs.name) and self.ours.is_named

    @property
    def sure(self) -> int:
        return (self.ours.kind, self.theirs.kind).count("sure")

    def is_credible(self, by_index: bool) -> bool:
        """Two sets of row numbers count only ``by_index``, as they do in pandas."""
        if self.ours.kind == self.theirs.kind == "rows":
            return by_index and self.size > 0
        if self.sure == 2:
            return self.size > 0
        return self.share > 1 / 2 and bool(self.sure or self.same_name)

    def contradicts(self, best: "Match") -> bool:
        """Whether it is about as good, and pairs some rows otherwise."""
        is_good = 2 * self.size > best.size and not (self.ours.repeated or self.theirs.repeated)
        differs = (self.rows != best.rows) & (self.rows >= 0) & (best.rows >= 0)
        as_likely = self.same_name >= best.same_name and self.sure >= best.sure
        return bool(is_good and as_likely and differs.any())


def matches(first: Table, second: Table, by_index: bool = False) -> list[Match]:
    """The ways in which their IDs agree, the best first."""
    ours, theirs = first.keys_for(second), second.keys_for(first)
    found = (Match(a, b, matched(a.ids, b.ids)) for a in ours for b in theirs)
    credible = filter(lambda match: match.is_credible(by_index), found)
    return sorted(credible, key=lambda match: (match.size, match.same_name), reverse=True)


def the_match(
    first: Table, second: Table, flag: str, hint: str = "", by_index: bool = False
) -> Match:
    """The best of the `matches`, if it is sound. ``flag`` is how a user names the IDs."""
    if not (found := matches(first, second, by_index)):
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
                f"rows; choose with {flag}, which takes a name for each table"
            )
    return best


def _described(table: Table) -> str:
    keys = [key for key in table.keys if key.kind == "sure"][:_NAMED] or table.keys[:1]
    seen = " and ".join(
        _some(filter(None, k.ids)) + f" in {k.name}" * (not table.turned) for k in keys
    )
    return f"{table.name} has {seen or 'no labels'}"


def _some(ids: Iterable[str]) -> str:
    return listed([repr(shorten(text)) for text in list(ids)[: _NAMED + 1]], _NAMED)


class Joined(NamedTuple):
    keys: list[Key]
    """For each table, as is the next. Those of the first are the IDs of the result."""
    rows: list[np.ndarray]
    summary: str
    is_plain: bool
    """Whether every row was matched, by IDs that are spelled the same."""

    def ids(self) -> pd.Index:
        first = self.keys[0]
        if first.dates is not None:
            return first.dates[self.rows[0]].rename(first.names[0])
        return pd.Index([first.ids[row] for row in self.rows[0]], object, name=first.names[0])


def joined(tables: Sequence[Table], found: Sequence[Match]) -> Joined:
    """``found`` matches the first table with each other one. Rows keep the order of the first."""
    shared = np.flatnonzero(np.all([match.rows >= 0 for match in found], 0))
    keys = [found[0].ours, *(match.theirs for match in found)]
    rows = [shared, *(match.rows[shared] for match in found)]
    both = list(zip(keys, tables, strict=True))
    numbered = [f"the row numbers of {table.name}" for key, table in both if key.kind == "rows"]
    by = dict.fromkeys([*(k.name for k, t in both if k.is_named and not t.turned), *numbered])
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
    return Joined(keys, rows, "; ".join(parts), len(parts) == 1 and not numbered)
