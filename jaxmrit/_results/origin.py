"""What all the results of one screen share: its input, and an account of how it went."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.options import Options
from jaxmrit._base.text import plural
from jaxmrit._base.threads import Once
from jaxmrit._data.request import Request
from jaxmrit._devices.launcher import Placement
from jaxmrit._pvalues.fdr import Quantiles
from jaxmrit._results.single import Result, make_result
from jaxmrit._screening.gather import Screened
from jaxmrit._summaries.directness import Directness
from jaxmrit._summaries.features import Features
from jaxmrit._testers.factory import make_tester
from jaxmrit._testers.records import OK, STATUSES


class Account(NamedTuple):
    """It covers every pair that was tested, whichever were kept."""

    statuses: Sequence[int]
    """The pairs with each status."""
    found: int
    level: float | None
    """The false-discovery rate of those ``found``. With no p-values, they go by their evidence."""
    notes: Sequence[str]
    source: str | None
    """The name of the file."""
    left_out: Sequence[Hashable]
    """The columns that labelled its rows."""
    shuffled: Quantiles | None = None
    """The p-values, if the columns were shuffled."""

    @classmethod
    def of(
        cls,
        screened: Screened,
        level: float,
        notes: Sequence[str],
        source: str | None,
        left_out: Sequence[Hashable],
    ) -> "Account":
        family, rest = screened.family, (list(dict.fromkeys(notes)), source, left_out)
        if family.discoveries(1):
            return cls(screened.statuses, family.discoveries(level), level, *rest)
        return cls(screened.statuses, screened.dependent, None, *rest)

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


@dataclass(eq=False)
class Origin:
    request: Request
    options: Options
    placement: Placement
    level: float = DEFAULT_FDR
    """The false-discovery rate that was asked for."""
    account: Account = field(init=False)
    """It is set when the screen has ended."""
    _features: Once[Features] = field(default_factory=Once)
    _directness: Once[Directness] = field(default_factory=Once)

    def detail(self, i: int, j: int) -> Result:
        """The columns at these places, tested anew with their grid."""
        columns, given = [self.request.columns[i], self.request.columns[j]], self.request.given
        tester = make_tester(columns, given, self.options, self.placement.launcher())
        return make_result(tester.detail(0, 1), given, self.options)

    @property
    def features(self) -> Features:
        columns, given, lags = self.request.columns, self.request.given, self.options.lags
        return self._features.get(lambda: Features(columns, given, lags, self.placement.launcher()))

    @property
    def directness(self) -> Directness:
        return self._directness.get(lambda: Directness(self.features))
