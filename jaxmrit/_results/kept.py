"""The pairs that were kept of a screen, as the package itself reads them."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.options import Options, RunOptions
from jaxmrit._base.text import number
from jaxmrit._data.frames import Finder
from jaxmrit._data.request import Request
from jaxmrit._files.provenance import Provenance
from jaxmrit._pvalues.fdr import Family
from jaxmrit._results.origin import Origin
from jaxmrit._results.single import frozen, is_independent, prob_independent
from jaxmrit._screening.gather import Screened
from jaxmrit._testers.records import OK, STATUSES, is_clear


class Outcome(NamedTuple):
    """The members of a `Screened` that outlast it."""

    records: np.ndarray
    family: Family
    uncorrelated: np.ndarray | None


@dataclass(eq=False)
class Kept:
    """``kept["pvalue"]`` is a field as users get it: read-only, with an entry for each pair."""

    records: np.ndarray
    qvalue: np.ndarray
    """Good for comparing with the screen's level, but only an upper bound where `in_doubt`."""
    origin: Origin
    uncorrelated: "Kept | None" = None
    """Strong pairs with no trend, kept beside the neighbours for a report: see `Screened`."""
    cache: dict[Hashable, Any] = field(default_factory=dict)
    """What has been computed from these pairs so far: their fields, and what features derive."""

    @classmethod
    def of(
        cls, screened: Screened | Outcome, origin: Origin, records: np.ndarray | None = None
    ) -> "Kept":
        """The screen's kept records, or ``records`` if given, with q-values over all its pairs."""
        records = screened.records if records is None else records
        qvalues, rest = screened.family.qvalues, screened.uncorrelated
        beside = None if rest is None else cls(rest, qvalues(rest["pvalue"]), origin)
        return cls(records, qvalues(records["pvalue"]), origin, beside)

    def take(self, indices: Any) -> "Kept":
        indices = indices if isinstance(indices, slice) else np.asarray(indices)
        return Kept(self.records[indices], self.qvalue[indices], self.origin)

    @property
    def in_doubt(self) -> np.ndarray:
        """The pairs whose exact q-value would take a search of every pair."""
        return self.origin.doubt.covers(self.records["pvalue"], self.qvalue)

    @property
    def is_found(self) -> np.ndarray:
        """The discoveries. With no p-values, the pairs with more evidence than chance gives any."""
        if level := self.origin.account.level:
            return np.asarray((self.qvalue <= level) & (self.records["status"] == OK))
        return is_clear(self.records, self.origin.request.pairs.size)

    def qvalue_bounds(self) -> np.ndarray:
        return np.asarray(np.minimum(10 ** np.ceil(np.log10(self.qvalue)), self.origin.level))

    def shown_qvalues(self) -> list[str]:
        """As text, with no more searching: one that is `in_doubt` is shown as less than a bound."""
        each = zip(self.qvalue, self.qvalue_bounds(), self.in_doubt, strict=True)
        return [f"<{bound:g}" if doubted else number(qvalue) for qvalue, bound, doubted in each]

    def __len__(self) -> int:
        return self.records.size

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.cache:
            self.cache[name] = frozen(self._field(name))
        return self.cache[name]

    def _field(self, name: str) -> np.ndarray:
        if coded := self._coded(name):
            return coded[1][coded[0]]
        records, options = self.records, self.origin.options
        if name == "prob_independent":
            return prob_independent(records["log_bayes_factor"], options)
        if name == "independent":
            return is_independent(records, options, max(self.origin.level, DEFAULT_FDR))
        if name == "qvalue" and self.in_doubt.any():
            return self.origin.derived(Origin.whole_family).qvalues(records["pvalue"])
        if name == "qvalue":
            return self.qvalue
        return records[name].astype(np.int64) if name == "n" else records[name].copy()

    def _coded(self, name: str) -> tuple[np.ndarray, np.ndarray] | None:
        if name == "status":
            return self.records[name], np.array(STATUSES, object)
        end = {"x": "i", "y": "j"}.get(name)
        return (self.records[end], self.origin.names) if end else None

    def fields(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self[name] for name in names}

    def file_fields(self, names: Iterable[str]) -> dict[str, Any]:
        """`fields` for writing a file. Text comes as (codes, labels), since it repeats so much."""
        return {name: self._coded(name) or self[name] for name in names}

    @property
    def symmetric(self) -> bool:
        return self.origin.request.split is None

    @property
    def labels(self) -> tuple[list[Hashable], list[Hashable]]:
        names, split = self.origin.names.tolist(), self.origin.request.split
        return (names, names) if split is None else (names[:split], names[split:])

    def matrix(self, values: np.ndarray) -> np.ndarray:
        """A value for each pair, laid out by `labels`, with NaN elsewhere."""
        i, j = self.records["i"], self.records["j"] - (self.origin.request.split or 0)
        matrix = np.full(tuple(map(len, self.labels)), np.nan)
        matrix[i, j] = values
        if self.symmetric:
            matrix[j, i] = values
        return matrix

    def ends(self, key: Any) -> tuple[int, int] | None:
        """The indices of the columns, if ``key`` picks one pair: by its index or by two names."""
        if isinstance(key, int | np.integer):
            return self.records["i"][key], self.records["j"][key]
        if not isinstance(key, str | tuple):
            return None
        if isinstance(key, str) or len(key) != 2:
            raise KeyError(f"index by two columns, as in result['a', 'b'], got {key!r}")
        return self.find(*key)

    def find(self, a: Hashable, b: Hashable) -> tuple[int, int]:
        # Once columns have been left out, a position here is not the position in the data.
        first, second = (Finder(names, self.origin.request.whole) for names in self.labels)
        offset = self.origin.request.split or 0
        if (first.get(a) is None or second.get(b) is None) and offset:
            i, j = second.get(a), first.get(b)
            if i is not None and j is not None:
                return i + offset, j
        return first.find(a, "result[a, b]"), second.find(b, "result[a, b]") + offset


def screened(
    request: Request,
    options: Options,
    run: RunOptions,
    read: Provenance,
    level: float = DEFAULT_FDR,
) -> Kept:
    if run.client is not None and run.neighbors and options.pvalue:
        run = replace(run, exhaustive=True)  # their q-values would need it, with the cluster gone
    origin = Origin(request, options, run, level)
    return Kept.of(origin.screen(run, read), origin)
