"""What `differential` returns."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, overload

import numpy as np

from jaxmrit._base.checks import integer, one_of
from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.display import SHOWN, Tabular, as_rows
from jaxmrit._base.errors import require
from jaxmrit._base.text import plural, shorten, signed
from jaxmrit._base.threads import Once, ordered_map
from jaxmrit._data.columns import Column
from jaxmrit._data.groups import label_of
from jaxmrit._differential.tester import group_rows
from jaxmrit._results.origin import Origin
from jaxmrit._results.pairwise import PairwiseResult, coded_fields
from jaxmrit._results.single import Result, frozen
from jaxmrit._testers.factory import make_tester
from jaxmrit._testers.interface import Tester

_FIELDS = "x", "y", "log_bayes_factor", "pvalue", "qvalue", "n", "status"
LEGEND = "Each group has its strength (and its trend)."
_PAIRS_AT_ONCE = 2**15


class Group:
    """The screen's columns on the rows of one group, for the ordinary test."""

    def __init__(self, origin: Origin, rows: np.ndarray) -> None:
        self._whole, self._rows, self.size = origin, rows, rows.size
        self._every: Once[Tester] = Once()

    def origin(self, places: Any) -> Origin:
        """For only the columns at ``places``."""
        whole, request = self._whole, self._whole.request
        columns = [request.columns[place].subset(self._rows) for place in places]
        given = [column.subset(self._rows) for column in request.given]
        request = replace(request, columns=columns, given=given, split=None, aside=None)
        return Origin(request, whole.options, whole.placement)

    def _tester(self, places: Any) -> Tester:
        own = self.origin(places)
        columns, options = own.request.columns, replace(own.options, pvalue=False)
        launcher = own.placement.launcher()
        return make_tester(columns, own.request.given, options, launcher, doubting=False)

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """A few pairs prepare only their own columns. Many share one tester of them all."""
        size, places = len(self._whole.request.columns), np.union1d(i, j)
        if i.size >= size:
            tester, places = self._every.get(lambda: self._tester(range(size))), np.arange(size)
        else:
            tester = self._tester(places)
        ends = np.searchsorted(places, [i, j]).astype(np.int32)
        parts = np.array_split(ends, -(-i.size // _PAIRS_AT_ONCE), axis=1)
        workers = self._whole.placement.launcher().workers
        return np.concatenate(list(ordered_map(lambda p: tester.records(*p), parts, workers)))


def groups_of(origin: Origin, by: Column) -> dict[Hashable, Group]:
    labels = map(label_of, by.levels)
    return {k: Group(origin, rows) for k, rows in zip(labels, group_rows(by), strict=True)}


class Differences(Tabular):
    """For many pairs, whether their relation differs between groups. See `differential`."""

    _legend = LEGEND

    def __init__(self, pairs: PairwiseResult, groups: dict[Hashable, Group]) -> None:
        self._pairs, self._groups = pairs, groups

    @property
    def groups(self) -> list[Hashable]:
        """The labels, in the order of the columns of `strength`, `trend` and `sizes`."""
        return list(self._groups)

    @property
    def x(self) -> np.ndarray:
        return self._pairs.x

    @property
    def y(self) -> np.ndarray:
        return self._pairs.y

    @property
    def log_bayes_factor(self) -> np.ndarray:
        """The evidence of a difference."""
        return self._pairs.log_bayes_factor

    @property
    def pvalue(self) -> np.ndarray:
        return self._pairs.pvalue

    @property
    def qvalue(self) -> np.ndarray:
        return self._pairs.qvalue

    @property
    def n(self) -> np.ndarray:
        return self._pairs.n

    @property
    def status(self) -> np.ndarray:
        return self._pairs.status

    @property
    def skipped(self) -> Mapping[Hashable, str]:
        return self._pairs.skipped

    @cached_property
    def _within(self) -> np.ndarray:
        records = self._pairs._records
        each = [
            g.records(records["i"], records["j"]) if len(self) else records
            for g in self._groups.values()
        ]
        return frozen(np.stack(each, 1))

    @property
    def strength(self) -> np.ndarray:
        """``[pairs, groups]``: what `pairwise` gives on each group's rows, computed on demand."""
        return self._within["strength"]

    @property
    def trend(self) -> np.ndarray:
        """As `strength`."""
        return self._within["trend"]

    @property
    def sizes(self) -> np.ndarray:
        """``[pairs, groups]``: the rows that were used."""
        return self._within["n"]

    def __len__(self) -> int:
        return len(self._pairs)

    def top(self, k: int = 10) -> "Differences":
        """The first ``k`` pairs by their evidence of a difference."""
        return Differences(self._pairs.top(integer("k", k, 0)), self._groups)

    def matrix(self, field: str = "log_bayes_factor") -> np.ndarray:
        """As `PairwiseResult.matrix`."""
        return self._pairs.matrix(one_of("field", field, *_FIELDS[2:-1]))

    @property
    def matrix_labels(self) -> tuple[list[Hashable], list[Hashable]]:
        return self._pairs.matrix_labels

    @overload
    def __getitem__(self, key: int | np.integer | tuple[Any, Any]) -> dict[Hashable, Result]: ...

    @overload
    def __getitem__(self, key: slice | np.ndarray | list[int] | list[bool]) -> "Differences": ...

    def __getitem__(self, key: Any) -> "dict[Hashable, Result] | Differences":
        """``result[a, b]`` or ``result[3]`` is that pair's `Result` in each group.

        A mask, a slice or an array of places gives a smaller `Differences`.
        """
        pairs = self._pairs
        if isinstance(key, tuple) and len(key) == 2:
            ends = pairs._find(*key)
        elif isinstance(key, int | np.integer):
            ends = pairs._records["i"][key], pairs._records["j"][key]
        else:
            return Differences(pairs[key], self._groups)
        return {label: group.origin(ends).detail(0, 1) for label, group in self._groups.items()}

    def to_frame(self) -> Any:
        """A DataFrame with a row for each pair, and a strength, trend and n for each group."""
        fields = {name: getattr(self, name) for name in _FIELDS}
        return require("pandas", "io").DataFrame(fields | _by_group(self))

    def plot(self, x: Hashable = None, y: Hashable = None, ax: Any = None) -> Any:
        """Draw a pair with the groups side by side. See `jaxmrit.plot.difference`."""
        from jaxmrit import plot

        return plot.difference(self, x, y, ax=ax)

    def _table(self) -> tuple[str, list[list[str]]]:
        found = f"{int((self.qvalue <= DEFAULT_FDR).sum()):,} differ at FDR {DEFAULT_FDR:g}"
        found += f"; the top {SHOWN}" * (len(self) > SHOWN)
        caption = f"{plural(len(self), 'pair')} in {len(self._groups)} groups, {found}"
        return caption, difference_rows(self.top(SHOWN))


def _by_group(found: Differences) -> dict[str, np.ndarray]:
    measures = {"strength": found.strength, "trend": found.trend, "n": found.sizes.astype(np.int64)}
    return {
        f"{name}_{label}": values[:, place].copy()
        for name, values in measures.items()
        for place, label in enumerate(found.groups)
    }


def difference_fields(found: Differences) -> dict[str, Any]:
    """The fields for a file."""
    fields = coded_fields(found._pairs)
    return {name: fields[name] for name in _FIELDS} | _by_group(found)


def pair_of(
    found: Differences, x: Hashable, y: Hashable
) -> tuple[dict[Hashable, Result], "Differences"]:
    """A pair in each group, and its test, if the result holds it."""
    records, (a, b) = found._pairs._records, found._pairs._find(x, y)
    i, j = records["i"], records["j"]
    return found[x, y], found[((i == a) & (j == b)) | ((i == b) & (j == a))]


def difference_rows(found: Differences) -> list[list[str]]:
    """A header, then a row for each pair. Each group has its strength and, in brackets, trend."""
    rows = as_rows({k: getattr(found, k) for k in ("x", "y", "pvalue", "qvalue", "n", "status")})
    rows[0][5:5] = (shorten(label, 16) for label in found.groups)
    for row, *measures in zip(rows[1:], found.strength, found.trend, strict=True):
        row[5:5] = (f"{signed(a)} ({signed(b):>5})" for a, b in zip(*measures, strict=True))
    return rows
