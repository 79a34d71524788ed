"""What all the results of one screen share: its input, and an account of how it went."""

import hashlib
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.errors import kept_notes
from jaxmrit._base.haste import Haste
from jaxmrit._base.options import Options, RunOptions
from jaxmrit._base.text import plural
from jaxmrit._base.threads import Once, ordered_map
from jaxmrit._data.request import Request
from jaxmrit._devices.launcher import ROW_BYTES, Placement
from jaxmrit._files.provenance import Provenance
from jaxmrit._pvalues.fdr import Doubt, Family, Quantiles, Tally
from jaxmrit._results.interval import Question
from jaxmrit._results.single import Result, make_result
from jaxmrit._screening.gather import Screened, screen
from jaxmrit._testers.factory import make_tester
from jaxmrit._testers.interface import Detail, Tester
from jaxmrit._testers.records import OK, STATUSES

_Value = TypeVar("_Value")


class Account(NamedTuple):
    """The counts and notes of a finished screen, over all of its pairs, whichever were kept."""

    statuses: Sequence[int]
    """The number of pairs with each of the `STATUSES`."""
    found: int
    level: float | None
    """The false-discovery rate of ``found``. None with no p-values: log BF > 0 then counts."""
    notes: Sequence[str]
    source: str | None
    """The name of the file that the table was read from."""
    left_out: Sequence[Hashable]
    """The columns that were not tested because they label the file's rows."""
    tally: Tally
    version: str
    """Of the jaxmrit that ran it."""
    shuffled: Quantiles | None = None
    """Quantiles of the p-values, if the columns were shuffled."""
    members: Sequence[Sequence[Hashable]] = ()
    """If each of the first columns sums up a group of others, their names, the closest first."""
    preface: str = ""
    """How those groups came about, for a methods section."""

    @property
    def tested(self) -> int:
        return self.statuses[OK]

    @property
    def verdict(self) -> str:
        how = f"found at FDR {self.level:g}" if self.level else "with evidence of dependence"
        return f"{self.found:,} {how}"

    @property
    def untested(self) -> list[str]:
        return [
            f"{plural(count, 'pair')} ({status.replace('_', ' ')})"
            for status, count in zip(STATUSES[1:], self.statuses[1:], strict=True)
            if count
        ]


class Origin:
    """A screen's input, from which any pair can be tested again. ``level`` is its chosen FDR."""

    account: Account
    """Set when the screen has ended."""

    def __init__(
        self, request: Request, options: Options, run: RunOptions, level: float = DEFAULT_FDR
    ) -> None:
        self.request, self.options, self.level = request, options, level
        self.placement, self._derived = Placement.of(run), dict[Any, Once[Any]]()
        self.doubt, self.fdr_method = Doubt(), run.fdr_method
        names = [column.name for column in request.columns]
        self.names = np.fromiter(names, int if all(type(n) is int for n in names) else object)

    def screen(self, run: RunOptions, read: Provenance, **how: Any) -> Screened:
        """Test the pairs, and give an account of it. ``how`` is passed on to `gather.screen`."""
        with kept_notes() as notes:
            found = screen(self.request, self.options, run, **how)
        level = self.level if found.family.discoveries(1) else None
        count = found.family.discoveries(level) if level else found.dependent
        notes = list(dict.fromkeys(read.notes + notes))
        rest = read.source, read.left_out, found.family.tally(), sys.modules["jaxmrit"].__version__
        self.account = Account(found.statuses, count, level, notes, *rest)
        self.doubt = found.family.doubt
        return found

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the names and values of the columns and conditions."""
        request = self.request
        columns = (*request.columns, *request.given, *filter(None, [request.aside]))
        parts = (str(c.name).encode(errors="backslashreplace") + c.digest() for c in columns)
        return hashlib.sha256(b"".join(parts)).hexdigest()

    def family(self) -> Family:
        return Family.of(self.fdr_method, self.account.tally, self.doubt)

    def best_tally(self) -> tuple[Tally, Doubt]:
        """The exact one, if the searches that the screen left out have been run since."""
        if self._derived.get(Origin.whole_family, Once()).is_built:
            return self.derived(Origin.whole_family).tally(), Doubt()
        return self.account.tally, self.doubt

    def whole_family(self) -> Family:
        """Every pair's exact p-value, by an exhaustive screen."""
        launcher = self.placement.launcher()
        run = launcher.run_options(top=1, exhaustive=True, fdr_method=self.fdr_method)
        return screen(self.request, self.options, run, notes=False).family

    def _question(self, indices: Iterable[int], rows: Any) -> Question:
        columns, given = [self.request.columns[k] for k in indices], self.request.given
        if rows is not None:
            columns, given = ([c.subset(rows) for c in each] for each in (columns, given))
        return Question(columns, given, self.options, self.placement)

    def tester(self, indices: Iterable[int], rows: Any = None, quick: bool = False) -> Tester:
        """A tester of the columns at ``indices``, on all rows or on these ascending ``rows``.

        A ``quick`` one gives no p-values, and checks no pair for confounding.
        """
        columns, given, options, placement = self._question(indices, rows)
        options = replace(options, pvalue=False) if quick else options
        return make_tester(columns, given, options, placement.launcher(), not quick)

    def detail(self, pair: Sequence[int], rows: Any = None) -> Result:
        """The `Result` of one pair of column indices, tested anew to get its grid."""
        return make_result(self.tester(pair, rows).detail(0, 1), self._question(pair, rows))

    def grids(self, records: np.ndarray) -> Iterator[Detail]:
        """The grids of a few pairs, for drawing, from kernels that are quick to compile."""
        columns, options = self.request.columns, replace(self.options, pvalue=False)
        launcher = self.placement._replace(haste=Haste.FEW_PAIRS).launcher()

        def grid(pair: tuple[int, int]) -> Detail:
            both = [columns[k] for k in pair]
            return make_tester(both, self.request.given, options, launcher, False).detail(0, 1)

        threads = launcher.threads_for(ROW_BYTES * columns[0].rows)
        return ordered_map(grid, records[["i", "j"]].tolist(), threads)

    def derived(self, build: Callable[["Origin"], _Value]) -> _Value:
        """``build(self)``, computed once for all the results of the screen."""
        return self._derived.setdefault(build, Once()).get(lambda: build(self))
