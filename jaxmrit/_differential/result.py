"""What `differential` returns."""

import os
from collections.abc import Hashable
from functools import cached_property, partial
from typing import Any, overload

import numpy as np

from jaxmrit._base.checks import integer, one_of
from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.display import SHOWN, as_rows
from jaxmrit._base.errors import require
from jaxmrit._base.text import in_words, plural, printable, shorten, signed
from jaxmrit._base.threads import Once, ordered_map
from jaxmrit._differential import report
from jaxmrit._differential.groups import label_of
from jaxmrit._differential.tester import group_rows
from jaxmrit._report import screens
from jaxmrit._report.page import checked_path
from jaxmrit._report.parts import Rest
from jaxmrit._results.kept import Kept
from jaxmrit._results.origin import Origin
from jaxmrit._results.single import Result, frozen
from jaxmrit._results.table import PairTable, kept_by
from jaxmrit._testers.interface import Tester
from jaxmrit._testers.records import strongest

_FIELDS = "x", "y", "log_bayes_factor", "pvalue", "qvalue", "n", "status"
LEGEND = "Each group has its strength (and its trend)."
_PAIRS_AT_ONCE = 2**15


class Group:
    """Runs the ordinary test of dependence on the ``rows`` of one group."""

    def __init__(self, origin: Origin, rows: np.ndarray) -> None:
        self._origin, self.rows, self._every = origin, rows, Once[Tester]()

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Test the pairs. A few prepare only their own columns; many share one tester of all."""
        many = i.size >= self._origin.names.size
        indices = np.arange(self._origin.names.size) if many else np.union1d(i, j)
        make = partial(self._origin.tester, indices, self.rows, quick=True)
        tester = self._every.get(make) if many else make()
        ends = np.searchsorted(indices, [i, j]).astype(np.int32)
        parts = np.array_split(ends, -(-i.size // _PAIRS_AT_ONCE), axis=1)
        workers = self._origin.placement.launcher().workers
        return np.concatenate(list(ordered_map(lambda p: tester.records(*p), parts, workers)))


def groups_of(origin: Origin) -> dict[Hashable, Group]:
    by = origin.request.aside
    assert by is not None
    labels = map(label_of, by.levels)
    return {k: Group(origin, rows) for k, rows in zip(labels, group_rows(by), strict=True)}


class Differences(PairTable):
    """For many pairs, whether their relation differs between groups. See `differential`.

    ``log_bayes_factor``, ``pvalue`` and ``qvalue`` are those of a difference. A pair is tested if
    both columns vary on 10 rows in each of two groups.
    """

    _legend = LEGEND

    def __init__(self, kept: Kept, groups: dict[Hashable, Group]) -> None:
        self._kept, self._groups = kept, groups

    @property
    def groups(self) -> list[Hashable]:
        """The sorted labels, which go with the columns of `strength`, `trend` and `sizes`."""
        return list(self._groups)

    @cached_property
    def _within(self) -> np.ndarray:
        records = self._kept.records
        each = [
            g.records(records["i"], records["j"]) if len(self) else records
            for g in self._groups.values()
        ]
        return frozen(np.stack(each, 1))

    @property
    def strength(self) -> np.ndarray:
        """``[pairs, groups]``: what `pairwise` gives on each group's rows.

        It is computed on this machine when first read, so take the `top` first.
        """
        return self._within["strength"]

    @property
    def trend(self) -> np.ndarray:
        """``[pairs, groups]``: the trend that `pairwise` gives on each group's rows."""
        return self._within["trend"]

    @property
    def sizes(self) -> np.ndarray:
        """``[pairs, groups]``: the number of rows that were used."""
        return self._within["n"]

    def top(self, k: int = 10) -> "Differences":
        """The first ``k`` pairs by their evidence of a difference."""
        return self[strongest(self._kept.records, integer("k", k, 0))]

    def matrix(self, field: str = "log_bayes_factor") -> np.ndarray:
        """One field as a float matrix over the columns, as `PairwiseResult.matrix` gives it."""
        return self._kept.matrix(self._kept[one_of("field", field, *_FIELDS[2:-1])])

    @overload
    def __getitem__(self, key: int | np.integer | tuple[Any, Any]) -> dict[Hashable, Result]: ...

    @overload
    def __getitem__(self, key: slice | np.ndarray | list[int] | list[bool]) -> "Differences": ...

    def __getitem__(self, key: Any) -> "dict[Hashable, Result] | Differences":
        """``result[a, b]`` or ``result[3]`` is that pair's `Result` in each group.

        A mask, a slice or an array of indices gives a smaller `Differences`.
        """
        if not (ends := self._kept.ends(key)):
            return Differences(self._kept.take(key), self._groups)
        return {k: self._kept.origin.detail(ends, group.rows) for k, group in self._groups.items()}

    def to_frame(self) -> Any:
        """A DataFrame of the pairs, with ``strength_LABEL``, ``trend_LABEL`` and ``n_LABEL``."""
        return require("pandas", "io").DataFrame(self._kept.fields(_FIELDS) | _by_group(self))

    def plot(self, x: Hashable = None, y: Hashable = None, ax: Any = None) -> Any:
        """Draw a pair with the groups side by side. See `jaxmrit.plot.difference`."""
        require("matplotlib", "plot")
        from jaxmrit._differential.plot import side_by_side

        if (x is None) != (y is None):
            raise ValueError("pass both x and y, or neither for the pair that differs most clearly")
        if x is None:
            if not len(first := self.top(1)):
                raise ValueError("result has no pairs to draw")
            x, y = first.x[0], first.y[0]
        (a, b), (i, j) = self._kept.find(x, y), (self._kept.records[end] for end in "ij")
        test = self._kept.take(((i == a) & (j == b)) | ((i == b) & (j == a)))
        return side_by_side(self[x, y], test, ax)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that needs no network. It has the data, to plot any pair in it."""
        write_report(self, path)

    def _test(self) -> list[str]:
        by = self._kept.origin.request.aside
        sizes = [f"{label} ({group.rows.size:,})" for label, group in self._groups.items()]
        return [
            "For each pair, we asked whether its relation differs between the groups of "
            f"{by and printable(by.name)}: {in_words(sizes)}.",
            "The statistic was Cochran's (1954) Q, for nine correlations of functions of the ranks "
            "within each group.",
        ]

    def _table(self) -> tuple[str, list[list[str]]]:
        found = f"{int((self.qvalue <= DEFAULT_FDR).sum()):,} differ at FDR {DEFAULT_FDR:g}"
        found += f"; the top {SHOWN}" * (len(self) > SHOWN)
        caption = f"{plural(len(self), 'pair')} in {len(self._groups)} groups, {found}"
        return caption, difference_rows(self.top(SHOWN))


def write_report(found: Differences, path: Any, command: Rest | None = None) -> None:
    target, pairs = checked_path(path), report.in_page(kept_by(found))
    rows = {label: group.rows for label, group in found._groups.items()}
    within, rest = (
        Differences(pairs, found._groups)._within,
        screens.rest(pairs, kept_by(found), command),
    )
    report.write_report(target, pairs, rows, within, rest, found.methods())


def _by_group(found: Differences) -> dict[str, np.ndarray]:
    measures = {"strength": found.strength, "trend": found.trend, "n": found.sizes.astype(np.int64)}
    return {
        f"{name}_{label}": values[:, index].copy()
        for name, values in measures.items()
        for index, label in enumerate(found.groups)
    }


def difference_fields(found: Differences) -> dict[str, Any]:
    """The columns of the table that ``--out`` writes, by name."""
    return kept_by(found).file_fields(_FIELDS) | _by_group(found)


def difference_rows(found: Differences) -> list[list[str]]:
    """A header, then a row for each pair. Each group has its strength and, in brackets, trend."""
    rows = as_rows(kept_by(found).fields(["x", "y", "pvalue", "qvalue", "n", "status"]))
    rows[0][5:5] = (shorten(label, 16) for label in found.groups)
    for row, *measures in zip(rows[1:], found.strength, found.trend, strict=True):
        row[5:5] = (f"{signed(a)} ({signed(b):>5})" for a, b in zip(*measures, strict=True))
    return rows
