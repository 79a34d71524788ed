"""Each row's total over a table of counts, as a condition."""

from collections.abc import Iterable

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._data.columns import Column
from jaxmrit._data.encode import encode

_OPPOSED = 4.0
"""A note warns if the total anticorrelates the two largest columns by this many standard errors."""


def values_of(column: Column) -> np.ndarray:
    """Each row's value in a numeric column, as a float, with 0 for a missing one."""
    return column.by_row(column.levels.astype(np.float64))


def is_number(column: Column) -> bool:
    return not column.labelled and column.levels.dtype.kind in "iuf" and column.levels.size > 0


def row_totals(columns: Iterable[Column]) -> Column:
    """Each row's sum over the numeric columns, as a column named "depth"."""
    totals, sizes = np.zeros(1), {}
    for column in filter(is_number, columns):
        if not 0 <= column.levels[0] <= column.levels[-1] < np.inf:
            raise ValueError(
                f"depth adds up counts, but column {column.name!r} has negative or infinite "
                "values; leave it out or put it in given, or pass the raw counts"
            )
        values = values_of(column)
        totals, sizes[column.name] = totals + values, values.sum()
    if len(sizes) < 3:
        raise ValueError(f"depth needs at least three columns of counts, got {len(sizes)}")
    _note_opposed(sizes, totals.size)
    return encode(totals, "depth")


def _note_opposed(sizes: dict, rows: int) -> None:
    """Given their total, counts with shares p and q correlate by -sqrt(pq / ((1 - p)(1 - q)))."""
    a, b = sorted(sizes, key=sizes.__getitem__)[:-3:-1]
    p, q = (sizes[name] / (sum(sizes.values()) or 1) for name in (a, b))
    if rows * p * q > _OPPOSED**2 * (1 - p) * (1 - q):
        note(
            f"columns {a!r} and {b!r} hold {p:.0%} and {q:.0%} of all the counts, so given each "
            "row's total such columns look opposed even if they are unrelated; a total over more "
            "columns, passed as given, avoids that"
        )
