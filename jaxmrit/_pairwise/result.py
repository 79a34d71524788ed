"""What a test of many pairs returns."""

import os
from collections.abc import Hashable
from typing import Any, Literal, get_args, overload

import numpy as np

from jaxmrit._base.checks import integer, one_of, positive
from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.display import SHOWN, as_rows
from jaxmrit._base.errors import require
from jaxmrit._base.options import Ranking
from jaxmrit._base.text import plural, signed
from jaxmrit._modules.directness import directness
from jaxmrit._modules.graph import to_networkx
from jaxmrit._modules.result import NONE, Modules, modules_of
from jaxmrit._pairwise.report import write_report
from jaxmrit._results.kept import Kept
from jaxmrit._results.single import Result
from jaxmrit._results.table import Field, PairTable, kept_by
from jaxmrit._testers.records import strongest

FIELDS = (
    "x", "y", "log_bayes_factor", "prob_independent", "independent", "pvalue", "qvalue",
    "mutual_information", "n", "status", "strength", "trend", "confounded",
)  # fmt: skip
_Ranking = Literal[Ranking, "directness"]


class PairwiseResult(PairTable):
    """Tests of many pairs: each field is a read-only array with one entry per pair.

    The fields mean what they do in `Result`. Get one from `pairwise` or `rowwise`.
    """

    prob_independent = Field()
    independent = Field()
    mutual_information = Field()
    strength = Field()
    trend = Field()
    confounded = Field()

    def __init__(self, kept: Kept, ranked_by: str | None = None) -> None:
        self._kept, self._ranked_by = kept, ranked_by

    @property
    def symmetric(self) -> bool:
        """Whether the pairs are within one table, so that `matrix` is symmetric."""
        return self._kept.symmetric

    def matrix(self, field: str = "log_bayes_factor") -> np.ndarray:
        """One field, or ``"directness"``, as a float matrix, symmetric unless ``other`` was given.

        The diagonal, and any pair that is not in this result, is NaN.
        """
        field = one_of("field", field, *(f for f in FIELDS[2:] if f != "status"), "directness")
        return self._kept.matrix(self.directness() if field == "directness" else self._kept[field])

    def top(self, k: int = 10, by: _Ranking = "log_bayes_factor") -> "PairwiseResult":
        """The first ``k`` pairs by evidence, or ``by`` another field. Untested pairs come last.

        ``by`` may be ``"pvalue"``, ``"strength"``, ``"mutual_information"`` or ``"directness"``.
        ``"trend"`` goes by its size. ``"no_trend"`` is ``strength - abs(trend)``, which lists the
        pairs that are strong although they neither rise nor fall.
        """
        k, ranking = integer("k", k, 0), one_of("by", by, *get_args(_Ranking))
        key = self.directness() if ranking == "directness" else ranking
        return PairwiseResult(self._kept.take(strongest(self._kept.records, k, key)), ranking)

    def directness(self) -> np.ndarray:
        """For each pair, how much of its relation the screen's other columns do not explain.

        It is strength^3 min(partial / (marginal + 0.03), 1), from 0 to 1. Those are the sizes of
        the pair's correlation, in lines and simple curves, after and before a ridge regression on
        all other columns.
        **It is a ranking and not a test**: no value says that a link is direct. To test a pair,
        pass the columns that might explain it as ``given``.
        """
        return directness(self._kept)

    def modules(self, resolution: float = 1.0) -> "Modules[PairwiseResult]":
        """Groups of related columns, from each column's ten strongest partners in this result.

        A larger ``resolution`` gives more and smaller modules. It needs networkx, and pairs within
        one table.
        """
        resolution = positive("resolution", resolution)
        if (found := modules_of(self._kept, resolution, PairwiseResult)) is None:
            raise ValueError("modules need the pairs within one table; screen it without other")
        return found

    def to_networkx(self, resolution: float = 1.0) -> Any:
        """A networkx ``Graph`` of the tested pairs, with the attributes that ``--graph`` writes."""
        return to_networkx(self._kept, resolution)

    def report(self, path: str | os.PathLike[str], resolution: float = 1.0) -> None:
        """Write one HTML page that needs no network. It has the data, to plot any pair in it."""
        write_report(self._kept, path, resolution)

    def to_frame(self) -> Any:
        """A pandas DataFrame with one row per pair."""
        return require("pandas", "io").DataFrame(self._kept.fields(FIELDS))

    def plot(self, ax: Any = None, *, modules: Modules | None = None) -> Any:
        """Draw the evidence heat map, clustered or by module. See `jaxmrit.plot.heatmap`."""
        require("matplotlib", "plot")
        from jaxmrit._plot.heatmap import Blocks, check_size, heatmap

        if modules is not None and not (isinstance(modules, Modules) and self.symmetric):
            raise ValueError("modules must come from result.modules(), for pairs within one table")
        check_size(names := self.matrix_labels)
        labels = np.array([modules.labels.get(n, NONE) if modules else NONE for n in names[0]])
        blocks = Blocks(labels, "module") if self.symmetric else None
        return heatmap(self.matrix(), names, blocks, ax)

    @overload
    def __getitem__(self, key: int | np.integer | tuple[Hashable, Hashable]) -> Result: ...

    @overload
    def __getitem__(self, key: slice | np.ndarray | list[int] | list[bool]) -> "PairwiseResult": ...

    def __getitem__(self, key: Any) -> "Result | PairwiseResult":
        """``result[a, b]`` is that pair's `Result`, with its grid.

        It is computed on demand, under the screen's ``devices`` and ``memory_limit``. An integer
        picks a pair by its index in this result. A mask, a slice or an array of indices gives a
        smaller `PairwiseResult`, with the same q-values.
        """
        ends = self._kept.ends(key)
        return self._kept.origin.detail(ends) if ends else PairwiseResult(self._kept.take(key))

    def _table(self) -> tuple[str, list[list[str]]]:
        found = f"{int((self.log_bayes_factor > 0).sum()):,} with evidence of dependence"
        if ((qvalues := self._kept.qvalue) <= 1).any():
            found = f"{int((qvalues <= DEFAULT_FDR).sum()):,} found at FDR {DEFAULT_FDR:g}"
        caption = f"{plural(len(self), 'pair')}, {found}" + f"; the top {SHOWN}" * (
            len(self) > SHOWN
        )
        first = self[:SHOWN] if self._ranked_by else self.top(SHOWN)  # `top` has set the order
        return caption, pair_rows(kept_by(first), self._ranked_by == "directness")


def pair_rows(kept: Kept, with_directness: bool) -> list[list[str]]:
    """A header, then a row for each pair."""
    fields = kept.fields(FIELDS[:4])
    if not np.isnan(kept["pvalue"]).all():
        fields |= {"pvalue": kept["pvalue"], "qvalue": kept.shown_qvalues()}
    fields |= kept.fields(["n", "strength", "trend"])
    if with_directness:
        fields["directness"] = [signed(each, 3) for each in directness(kept)]
    return as_rows(fields | kept.fields(["status", "confounded"]))


def file_fields(kept: Kept, with_directness: bool = False) -> dict[str, Any]:
    return kept.file_fields(FIELDS) | ({"directness": directness(kept)} if with_directness else {})
