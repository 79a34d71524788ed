"""What a single test returns."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxmrit._base.checks import integer, probability
from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.errors import require
from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column
from jaxmrit._data.subjects import without_subjects
from jaxmrit._results import display
from jaxmrit._results.interval import Interval, Question, interval
from jaxmrit._testers.interface import Detail
from jaxmrit._testers.records import CONSTANT, STATUSES
from jaxmrit._testers.regions import Regions, find


def frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def prob_independent(log_bayes_factor: Any, options: Options) -> Any:
    """The posterior of independence, 1 / (1 + BF (1 - prior) / prior): Eq. 4 of the paper."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(log_bayes_factor + options.log_odds))


def is_independent(records: Any, options: Options, level: float = DEFAULT_FDR) -> Any:
    """Whether log BF < 0, or a column is constant. The default method also needs no p <= ``level``:
    a long table's Bayes factor can favour independence for a pair that may be a discovery."""
    rejected = (records["pvalue"] <= level) & (not options.rules.permutes)
    return ((records["log_bayes_factor"] < 0) & ~rejected) | (records["status"] == CONSTANT)


@dataclass(frozen=True, eq=False)
class TableResult:
    """The result of `table_test` (Eq. 7): numbers for one table, arrays for a stack of them."""

    prob_independent: Any
    log_bayes_factor: Any
    independent: Any


@dataclass(frozen=True, eq=False, repr=False)
class JointResult(display.Verdict):
    """A test of mutual independence. The fields are those of `Result`."""

    columns: tuple[Hashable, ...]
    given: tuple[Hashable, ...]
    prob_independent: float
    log_bayes_factor: float
    independent: bool
    pvalue: float
    n: int
    status: str


@dataclass(frozen=True, eq=False, repr=False)
class Result(display.Verdict):
    """The test of one pair, ``x`` and ``y``, ``given`` those columns. It is immutable."""

    x: Hashable
    y: Hashable
    given: tuple[Hashable, ...]
    method: str
    prior: float
    prob_independent: float
    """The posterior probability of independence, from ``prior``. It is no error rate."""
    log_bayes_factor: float
    """Positive favours dependence. Use it for ranking: it does not round to 0 or 1."""
    independent: bool
    """Whether the evidence favours independence, or a column is constant. With the calibrated
    method, a p-value of 0.05 or less makes it False."""
    pvalue: float
    """NaN if p-values are off, as they are by default in `pairwise` and for the paper's method."""
    mutual_information: float
    """In nats, on the grid."""
    n: int
    """The rows that were used, or the subjects for a test between them."""
    status: str
    """``"ok"``, or why there was no test:

    - ``"constant"``: a column is constant on the pair's rows, or the conditions fix it. The log
      Bayes factor is then 0, the p-value is 1, and the pair is independent.
    - ``"too_few_rows"``: under 3 rows are usable. The numbers are NaN, and it is not independent.
    - ``"missing_values"``: the same, for a value that is missing with ``nan_policy="propagate"``.
    """
    x_edges: np.ndarray
    """Inner boundaries in the data's units, or in residual ranks for a calibrated conditional test.
    For a category, they are positions between its levels."""
    y_edges: np.ndarray
    x_levels: tuple[Any, ...] | None
    """The labels at positions 0, 1, ... of a category's axis; otherwise None."""
    y_levels: tuple[Any, ...] | None
    counts: np.ndarray
    """The rows in each cell of the grid, with x along the first axis."""
    trace: np.ndarray
    """The probability of independence at each step of the search. The calibrated method adds other
    evidence, so ``prob_independent`` can be below all of it."""
    _detail: Detail = field(repr=False)
    strength: float = math.nan
    """From 0 to 1, whatever the shape and the number of rows: ``abs(rho)`` for a normal pair."""
    trend: float = math.nan
    """The rank correlation, or NaN for a category."""
    confounded: bool = False
    """Whether the residuals show that the conditions were not removed."""
    subjects: int = 0
    """With ``subject``, how many have both columns. A test between subjects has as many for n."""
    _question: Question | None = field(default=None, repr=False)

    def interval(self, level: float = 0.95) -> Interval:
        """Confidence intervals for the ``strength`` and ``trend`` that a very large sample gives.

        The test is repeated on random halves of the rows, or of the subjects if there are any.
        The strength's reaches further up than down, since more rows show more of a curve. A
        shape that is too fine for these rows to show may be stronger than its upper end.
        """
        if self._question is None:
            raise ValueError("interval needs a result that a test returned")
        return interval(self._question, self._detail.record, probability("level", level))

    def regions(self, alpha: float = 0.05, most: int = 8) -> Regions:
        """Rectangles where the points crowd or thin out, the clearest first, at most ``most``.

        They do not overlap. For independent columns the chance of any is at most ``alpha``.
        """
        return find(self._detail, probability("alpha", alpha), integer("most", most, 1))

    def plot(self, ax: Any = None) -> Any:
        """Draw the points, their grid and regions above the trace. See `jaxmrit.plot.result`."""
        require("matplotlib", "plot")
        from jaxmrit._plot.pair import with_trace

        return with_trace(self._detail, display.title(self), self.trace, self.prior, ax)


def tested_rows(result: Result) -> Detail:
    """The coded columns and the grid behind a result, for drawing it."""
    return result._detail


def verdict_fields(record: np.void, options: Options) -> dict[str, Any]:
    """The fields that a `Result` and a `JointResult` share, from a test's record."""
    return {name: record[name].item() for name in ("log_bayes_factor", "pvalue", "n")} | {
        "prob_independent": float(prob_independent(record["log_bayes_factor"], options)),
        "independent": bool(is_independent(record, options)),
        "status": STATUSES[record["status"]],
    }


def make_result(detail: Detail, question: Question) -> Result:
    record, (x, y), (_, given, options, _) = detail.record, detail.columns, question
    return Result(
        x=x.name,
        y=y.name,
        given=tuple(column.name for column in without_subjects(given)),
        subjects=detail.subjects,
        method=options.method,
        prior=options.prior,
        x_edges=frozen(_edges(x, detail.cuts[0])),
        y_edges=frozen(_edges(y, detail.cuts[1])),
        x_levels=tuple(x.levels) if x.labelled else None,
        y_levels=tuple(y.levels) if y.labelled else None,
        counts=frozen(detail.counts()),
        trace=frozen(prob_independent(detail.trace, options)),
        _detail=detail,
        _question=question,
        **verdict_fields(record, options),
        **{k: record[k].item() for k in ("mutual_information", "strength", "trend", "confounded")},
    )


def _edges(column: Column, cuts: np.ndarray) -> np.ndarray:
    """Midpoints between the values on either side of each boundary."""
    if column.labelled:
        return cuts + 0.5
    low, high = column.levels[cuts], column.levels[cuts + 1]
    if low.dtype.kind in "mM":
        finer = {"Y": "h", "M": "h", "W": "h", "D": "h", "h": "m", "m": "s", "s": "ms"}
        unit = finer.get(np.datetime_data(low.dtype)[0])
        if unit:  # so that the midpoint of two successive days is not one of them
            low, high = (end.astype(f"{low.dtype.kind}8[{unit}]") for end in (low, high))
        return np.asarray(high - (high - low) // 2)
    low, high = low.astype(np.float64), high.astype(np.float64)
    if np.isfinite(low).all() and np.isfinite(high).all():
        return np.asarray(low / 2 + high / 2)
    with np.errstate(invalid="ignore", over="ignore"):
        middle = low / 2 + high / 2
        middle = np.where(np.isinf(low), high - np.maximum(np.abs(high), 1), middle)
        middle = np.where(np.isinf(high), low + np.maximum(np.abs(low), 1), middle)
    return np.asarray(np.nan_to_num(middle))
