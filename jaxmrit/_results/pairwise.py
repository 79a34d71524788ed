"""What a test of many pairs returns."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, get_args, overload

import numpy as np

from jaxmrit._base.checks import integer, one_of, positive
from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.display import SHOWN, Tabular
from jaxmrit._base.errors import note, require
from jaxmrit._base.options import Ranking
from jaxmrit._base.text import plural
from jaxmrit._data.frames import Finder
from jaxmrit._data.pairs import Triangle
from jaxmrit._results import display, graph
from jaxmrit._results.modules import Modules
from jaxmrit._results.origin import Origin
from jaxmrit._results.single import Result, frozen, is_independent, prob_independent
from jaxmrit._screening.gather import Screened
from jaxmrit._summaries.communities import partition
from jaxmrit._testers.factory import make_tester
from jaxmrit._testers.records import STATUSES, strongest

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


class PairwiseResult(Tabular):
    """Tests of many pairs: each field is a read-only array with one entry per pair.

    The fields mean what they do in `Result`. Get one from `pairwise` or `rowwise`.
    """

    def __init__(
        self,
        records: np.ndarray,
        qvalue: np.ndarray,
        origin: Origin,
        uncorrelated: "PairwiseResult | None" = None,
    ) -> None:
        self._records, self._qvalue = frozen(records), frozen(qvalue)
        self._origin, self._request, self._options = origin, origin.request, origin.options
        self._uncorrelated = uncorrelated
        self._ranked_by: str | None = None
        self._modules: dict[float, Modules] = {}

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
        level = max(self._origin.level, DEFAULT_FDR)
        return self._cached(
            "independent", lambda: is_independent(self._records, self._options, level)
        )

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
        field = one_of("field", field, *(f for f in FIELDS[2:] if f != "status"), "directness")
        values = self.directness() if field == "directness" else getattr(self, field)
        i, j = self._records["i"], self._records["j"] - (self._request.split or 0)
        matrix = np.full(tuple(map(len, self.matrix_labels)), np.nan)
        matrix[i, j] = values
        if self.symmetric:
            matrix[j, i] = values
        return matrix

    def top(self, k: int = 10, by: Ranking = "log_bayes_factor") -> "PairwiseResult":
        """The first ``k`` pairs by evidence, or ``by`` another field. Untested pairs come last.

        ``"trend"`` goes by its size. ``"no_trend"`` is ``strength - abs(trend)``, which lists the
        pairs that are strong although they neither rise nor fall. See also `directness`.
        """
        k, ranking = integer("k", k, 0), one_of("by", by, *get_args(Ranking))
        key = self.directness() if ranking == "directness" else ranking
        found = self._take(strongest(self._records, k, key))
        found._ranked_by = ranking
        return found

    def _take(self, places: Any) -> "PairwiseResult":
        return PairwiseResult(self._records[places], self._qvalue[places], self._origin)

    def _among(self, places: np.ndarray) -> "PairwiseResult":
        """The evidence for all pairs of these columns, tested anew."""
        columns = [self._request.columns[place] for place in places]
        request = replace(self._request, columns=columns, pairs=Triangle(len(columns)))
        origin = Origin(request, replace(self._options, pvalue=False), self._origin.placement)
        tester = make_tester(columns, request.given, origin.options, origin.placement.launcher())
        records = tester.records(*np.array(np.triu_indices(len(columns), 1), np.int32))
        return PairwiseResult(records, np.full(records.size, np.nan), origin)

    def directness(self) -> np.ndarray:
        """For each pair, how much of its relation the screen's other columns do not explain.

        It is the cube of ``strength`` times the share of the pair's correlation, in lines and
        simple curves, that a ridge regression on all other columns leaves. It runs from 0 to 1.
        **It is a ranking and not a test**: no value says that a link is direct. To test a pair,
        pass the columns that might explain it as ``given``.
        """
        return self._cached("directness", lambda: self._origin.directness.of(self._records))

    def modules(self, resolution: float = 1.0) -> Modules:
        """Groups of related columns, from each column's ten strongest partners in this result.

        A larger ``resolution`` gives more and smaller modules. Needs networkx.
        """
        resolution = positive("resolution", resolution)
        if not self.symmetric:
            raise ValueError("modules need the pairs within one table; screen it without other")
        if resolution not in self._modules:
            if self._options.rules.permutes:
                note("the paper's evidence is often high by chance, so modules may hold noise")
            found = partition(self._records, self._origin.features, self._options, resolution)
            self._modules[resolution] = Modules(self, found)
        return self._modules[resolution]

    def to_networkx(self, resolution: float = 1.0) -> Any:
        """A ``Graph`` of the tested pairs, with their measures, and `modules` on the nodes."""
        return graph.to_networkx(self, self.modules(resolution) if self.symmetric else None)

    def report(self, path: str | os.PathLike[str], resolution: float = 1.0) -> None:
        """Write one HTML page that needs no network: near-duplicates, `modules` and pairs."""
        from jaxmrit._report.page import write_report

        write_report(self, path, resolution)

    def to_frame(self) -> Any:
        """A pandas DataFrame with one row per pair."""
        pandas = require("pandas", "io")
        return pandas.DataFrame({name: getattr(self, name) for name in FIELDS})

    def plot(self, ax: Any = None, *, modules: Modules | None = None) -> Any:
        """Draw the evidence heat map, clustered or by module. See `jaxmrit.plot.heatmap`."""
        from jaxmrit import plot

        return plot.heatmap(self, ax=ax, modules=modules)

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
            return self._origin.detail(*self._find(*key))
        if isinstance(key, int | np.integer):
            return self._origin.detail(self._records["i"][key], self._records["j"][key])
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

    def _table(self) -> tuple[str, list[list[str]]]:
        found = f"{int((self.log_bayes_factor > 0).sum()):,} with evidence of dependence"
        if (self.qvalue <= 1).any():
            found = f"{int((self.qvalue <= DEFAULT_FDR).sum()):,} found at FDR {DEFAULT_FDR:g}"
        caption = f"{plural(len(self), 'pair')}, {found}" + f"; the top {SHOWN}" * (
            len(self) > SHOWN
        )
        first = self[:SHOWN] if self._ranked_by else self.top(SHOWN)  # `top` has set the order
        return caption, display.pair_rows(first, self._ranked_by == "directness")


def result_of(screened: Screened, origin: Origin, records: np.ndarray) -> PairwiseResult:
    """Some ``records`` of a screen, with its q-values."""

    def with_qvalues(some: np.ndarray, rest: PairwiseResult | None = None) -> PairwiseResult:
        return PairwiseResult(some, screened.family.qvalues(some["pvalue"]), origin, rest)

    missed = screened.uncorrelated
    return with_qvalues(records, None if missed is None else with_qvalues(missed))


def coded_fields(result: PairwiseResult, directness: bool = False) -> dict[str, Any]:
    """The fields for a file. Text comes as (codes, labels), since it repeats so much."""
    records, names = result._records, result._names
    text = {"x": (records["i"], names), "y": (records["j"], names)}
    text["status"] = records["status"], np.array(STATUSES, object)
    fields = {name: text[name] if name in text else getattr(result, name) for name in FIELDS}
    return fields | {"directness": result.directness()} if directness else fields
