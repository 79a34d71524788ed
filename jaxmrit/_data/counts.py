"""Tables of counts: each row's total, and what is not a count."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from jaxmrit._data.columns import Column

# Rules of thumb, with no benchmark: tests/data/test_counts.py holds their cases.
FEWEST_COUNTS, MOST_COUNTS = 10, 256
"""The fewest count columns that make a table of counts, and the most columns worth looking at."""
_MOST_ROWS = 1024  # that `repeated_lowest` looks at
_LOG_RANGE = 30
"""A row of logarithms spans less than this factor. One of shares spans more, or has a fixed sum."""
_SUMMARIES = re.compile(
    r"N_(unmapped|multimapping|noFeature|ambiguous)"  # STAR
    r"|(X?__)?(no_feature|too_low_aQual|not_aligned|alignment_not_unique)|X?__ambiguous"  # HTSeq
    r"|Unassigned_[A-Z]\w+"  # featureCounts
    r"|UNMAPPED|UNINTEGRATED|UNGROUPED"  # HUMAnN
)


def values_of(column: Column) -> np.ndarray:
    """Each row's value in a numeric column, as a float, with 0 for a missing one."""
    return column.by_row(column.levels.astype(np.float64))


def is_number(column: Column) -> bool:
    return not column.labelled and column.levels.dtype.kind in "iuf" and column.levels.size > 0


def is_whole(column: Column) -> bool:
    return bool((column.levels == np.floor(column.levels)).all())


def is_summary(name: Hashable) -> bool:
    """Whether a read counter writes this among the genes, for reads that it gave to none."""
    return isinstance(name, str) and bool(_SUMMARIES.fullmatch(name))


def some_of(columns: Sequence[Column]) -> Sequence[Column]:
    return columns[:: -(-len(columns) // MOST_COUNTS) or 1]


class Lowest(NamedTuple):
    """The sign of transformed counts: a row's lowest value recurs in that row alone.

    A value for zero that all rows share is set aside.
    """

    values: np.ndarray
    """For each of ``rows``."""
    rows: np.ndarray
    stands_for_zero: bool
    """Whether it is a pseudocount over the row's total. If not, it is a count of one."""


def repeated_lowest(columns: Sequence[Column]) -> Lowest | None:
    numbers = [column for column in some_of(columns) if is_number(column)]
    if len(numbers) < FEWEST_COUNTS or sum(map(is_whole, numbers)) > len(numbers) / 4:
        return None
    rows = np.arange(0, numbers[0].rows, -(-numbers[0].rows // _MOST_ROWS))
    values = np.array(
        [column.by_row(column.levels.astype(float), np.inf)[rows] for column in numbers]
    )
    is_floor = values == values.min()
    has_zeros = is_floor.any(0).mean() > 1 / 2
    others = np.where(is_floor & has_zeros, np.inf, values)
    lowest = others.min(0)
    recurs = ((others == lowest).sum(0) > 1) & np.isfinite(lowest)
    # Rounding makes ties too, but then the same value is also in many other rows.
    is_rounded = np.isin(others[others != lowest], lowest).sum() > values.size / 4
    # So do two copies of a column, but counts take turns at being lowest.
    takes_turns = ((others == lowest) & recurs).any(1).mean() > 1 / 3
    if (
        not takes_turns
        or recurs.mean() < 1 / 2
        or np.unique(lowest).size < rows.size / 4
        or is_rounded
    ):
        return None
    finite = np.where(np.isfinite(values), values, 0)
    totals, is_narrow = finite.sum(0), finite.max(0) < _LOG_RANGE * np.abs(lowest)
    are_logs = np.median(lowest) <= 0 or (
        is_narrow.mean() > 1 / 2 and totals.std() > 1e-3 * totals.mean()
    )
    return Lowest(lowest, rows, not has_zeros) if has_zeros or are_logs else None


def counted(columns: Sequence[Column], argument: str) -> list[Column]:
    """The numeric columns, checked as counts or shares."""
    numbers = list(filter(is_number, columns))
    for column in numbers:
        if not 0 <= column.levels[0] <= column.levels[-1] < np.inf:
            raise ValueError(
                f"{argument} adds up counts, but column {column.name!r} has negative or infinite "
                "values; leave it out or put it in given, or pass the raw counts"
            )
    if len(numbers) < 3:
        raise ValueError(f"{argument} needs at least three columns of counts, got {len(numbers)}")
    if (lowest := repeated_lowest(numbers)) and lowest.stands_for_zero:
        raise ValueError(
            f"{argument} needs counts, but these look transformed, with a zero that has another "
            "value in each row, as in log-CPM; pass the raw counts"
        )
    return numbers


def row_totals(counts: Sequence[Column]) -> np.ndarray:
    return sum(map(values_of, counts), np.zeros(1))
