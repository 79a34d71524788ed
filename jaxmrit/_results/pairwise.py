"""What a test of many pairs returns."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, overload

import numpy as np

from jaxmrit._base.checks import integer, one_of
from jaxmrit._base.errors import require
from jaxmrit._base.options import Options, Ranking
from jaxmrit._data.frames import Finder
from jaxmrit._data.request import Request
from jaxmrit._devices.launcher import ANYWHERE, Placement
from jaxmrit._results import display
from jaxmrit._results.single import Result, frozen, is_independent, make_result, prob_independent
from jaxmrit._testers.factory import make_tester
from jaxmrit._testers.records import RANKINGS, STATUSES, strongest

FIELDS = (
    "x",
    "y",
    "log_bayes_factor",
    "prob_independent",
    "independent",
    "pvalue",
    "qvalue",
    "mutual_information",
    "n",
    "status",
    "strength",
    "trend",
    "confounded",
)


class PairwiseResult:
    """Tests of many pairs: each field is a read-only array with one entry per pair.

    The fields mean what they do in `Result`. Get one from `pairwise` or `rowwise`.
    """

    def __init__(
        self,
        records: np.ndarray,
        qvalue: np.ndarray,
        request: Request,
        options: Options,
        placement: Placement = ANYWHERE,
    ) -> None:
        self._records, self._qvalue = frozen(records), frozen(qvalue)
        self._request, self._options, self._ranked = request, options, False
        self._placement = placement

    @cached_property
    def _names(self) -> np.ndarray:
        names = [column.name for column in self._request.columns]
        return np.fromiter(names, int if all(type(n) is int for n in names) else object)

    @property
    def x(self) -> np.ndarray:
        """The name of each pair's first column, or its position if the data had no names."""
        return self._cached("x", lambda: self._names[self._records["i"]])

    @property
    def y(self) -> np.ndarray:
        return self._cached("y", lambda: self._names[self._records["j"]])

    @property
    def log_bayes_factor(self) -> np.ndarray:
        return self._field("log_bayes_factor")

    @property
    def prob_independent(self) -> np.ndarray:
        return self._cached("prob", lambda: prob_independent(self.log_bayes_factor, self._options))

    @property
    def independent(self) -> np.ndarray:
        return self._cached("independent", lambda: is_independent(self._records))

    @property
    def pvalue(self) -> np.ndarray:
        return self._field("pvalue")

    @property
    def qvalue(self) -> np.ndarray:
        """p-values adjusted for the false-discovery rate over every pair that was tested."""
        return self._qvalue

    @property
    def mutual_information(self) -> np.ndarray:
        return self._field("mutual_information")

    @property
    def strength(self) -> np.ndarray:
        return self._field("strength")

    @property
    def trend(self) -> np.ndarray:
        return self._field("trend")

    @property
    def confounded(self) -> np.ndarray:
        return self._field("confounded")

    @property
    def n(self) -> np.ndarray:
        return self._cached("n", lambda: self._records["n"].astype(np.int64))

    @property
    def status(self) -> np.ndarray:
        return self._cached("status", lambda: np.array(STATUSES, object)[self._records["status"]])

    @property
    def skipped(self) -> Mapping[Hashable, str]:
        """The columns that were left out, each with the reason."""
        return MappingProxyType(self._request.skipped)

    @property
    def matrix_labels(self) -> tuple[list[Hashable], list[Hashable]]:
        """The names of the rows and of the columns of `matrix`."""
        names, split = self._names.tolist(), self._request.split
        return (names, names) if split is None else (names[:split], names[split:])

    @property
    def symmetric(self) -> bool:
        """Whether the pairs are within one table, so that `matrix` is symmetric."""
        return self._request.split is None

    def _field(self, name: str) -> np.ndarray:
        return self._cached(name, lambda: self._records[name].copy())

    def _cached(self, name: str, build: Any) -> np.ndarray:
        arrays: dict[str, np.ndarray] = self.__dict__.setdefault("_arrays", {})
        if name not in arrays:
            arrays[name] = frozen(build())
        return arrays[name]

    def __len__(self) -> int:
        return self._records.size

    def matrix(self, field: str = "log_bayes_factor") -> np.ndarray:
        """One field as a float matrix, symmetric unless ``other`` was given.

        The diagonal, and any pair that is not in this result, is NaN.
        """
        values = getattr(self, one_of("field", field, *(f for f in FIELDS[2:] if f != "status")))
        i, j = self._records["i"], self._records["j"] - (self._request.split or 0)
        matrix = np.full(tuple(map(len, self.matrix_labels)), np.nan)
        matrix[i, j] = values
        if self.symmetric:
            matrix[j, i] = values
        return matrix

    def top(self, k: int = 10, by: Ranking = "log_bayes_factor") -> "PairwiseResult":
        """The first ``k`` pairs by evidence, or ``by`` another field. Untested pairs come last.

        ``"trend"`` goes by its size. ``"no_trend"`` is ``strength - abs(trend)``, which lists the
        pairs that are strong although they neither rise nor fall.
        """
        found = self._take(
            strongest(self._records, integer("k", k, 0), one_of("by", by, *RANKINGS))
        )
        found._ranked = True
        return found

    def _take(self, places: Any) -> "PairwiseResult":
        records, qvalue = self._records[places], self._qvalue[places]
        return PairwiseResult(records, qvalue, self._request, self._options, self._placement)

    def to_frame(self) -> Any:
        """A pandas DataFrame with one row per pair."""
        pandas = require("pandas", "io")
        return pandas.DataFrame({name: getattr(self, name) for name in FIELDS})

    def plot(self, ax: Any = None) -> Any:
        """Draw the clustered evidence heat map. See `jaxmrit.plot.heatmap`."""
        from jaxmrit import plot

        return plot.heatmap(self, ax=ax)

    @overload
    def __getitem__(self, key: int | np.integer | tuple[Hashable, Hashable]) -> Result: ...

    @overload
    def __getitem__(self, key: slice | np.ndarray | list[int] | list[bool]) -> "PairwiseResult": ...

    def __getitem__(self, key: Any) -> "Result | PairwiseResult":
        """``result[a, b]`` is that pair's `Result`, with its grid, computed on demand.

        An integer picks a pair by its place in this result. A mask, a slice or an array of places
        gives a smaller `PairwiseResult`.
        """
        if isinstance(key, tuple) and len(key) == 2:
            return self._detail(*self._find(*key))
        if isinstance(key, int | np.integer):
            return self._detail(self._records["i"][key], self._records["j"][key])
        if isinstance(key, str | tuple):
            raise KeyError(f"index by two columns, as in result['a', 'b'], got {key!r}")
        return self._take(key if isinstance(key, slice) else np.asarray(key))

    def _find(self, a: Hashable, b: Hashable) -> tuple[int, int]:
        # Once columns have been left out, a position here is not the position in the data.
        first, second = (Finder(names, self._request.whole) for names in self.matrix_labels)
        offset = self._request.split or 0
        if (first.get(a) is None or second.get(b) is None) and offset:
            i, j = second.get(a), first.get(b)
            if i is not None and j is not None:
                return i + offset, j
        return first.find(a, "result[a, b]"), second.find(b, "result[a, b]") + offset

    def _detail(self, i: int, j: int) -> Result:
        request, options = self._request, self._options
        columns = [request.columns[i], request.columns[j]]
        tester = make_tester(columns, request.given, options, self._placement.launcher())
        return make_result(tester.detail(0, 1), request.given, options)

    def __repr__(self) -> str:
        return display.pairs_text(self)

    def _repr_html_(self) -> str:
        return display.pairs_html(self)


def coded_fields(result: PairwiseResult) -> dict[str, Any]:
    """The fields for a file. Text comes as (codes, labels), since it repeats so much."""
    records, names = result._records, result._names
    text = {"x": (records["i"], names), "y": (records["j"], names)}
    text["status"] = records["status"], np.array(STATUSES, object)
    return {name: text[name] if name in text else getattr(result, name) for name in FIELDS}
