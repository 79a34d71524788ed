"""Notes on tables of counts, in which a row's total or scale relates every pair."""

from collections.abc import Sequence

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._base.errors import note
from jaxmrit._data.columns import Column
from jaxmrit._data.counts import (
    FEWEST_COUNTS,
    is_number,
    is_whole,
    repeated_lowest,
    row_totals,
    some_of,
    values_of,
)
from jaxmrit._data.encode import encode
from jaxmrit._data.rank_functions import row_midranks
from jaxmrit._data.request import Request
from jaxmrit._testers.conditional.features import is_positive

# Rules of thumb, with no benchmark: tests/data/test_counts.py holds their cases.
_MOSTLY_COUNTS = 0.8  # the least share of the columns that must look like counts
_RARE_TOP = 0.02
"""A count's highest value holds at most this share of the rows, unlike a scale's or a yes/no's."""
_TWICE = 2
"""The least ratio of the variance of the row totals to that for independent columns."""
_UNEVEN = 0.15
"""Totals whose standard deviation is under this share of their mean make too little difference."""
_STANDS_FOR_DEPTH = 0.8
"""A condition with this rank correlation with the totals stands for them, as depth=True does."""
_OPPOSED = 4.0
"""A note warns if the total anticorrelates the two largest columns by this many standard errors."""
_LARGEST, _SWAYED = 5, 2.0
"""Or if the five largest sway it enough to correlate other columns by this many."""
_CLOSED = 0.1
"""Rows sum to a constant if their totals vary by under this share of what chance would give, or
if they come near 1 or 100 and never pass it, as they do once the rarest columns are cut."""
_POINTER = "pass compositional=True (--compositional)"


def note_counts(request: Request, rows: np.ndarray | None = None) -> None:
    """At most one note for each table. It looks at the ascending ``rows``, or at them all."""
    adjusted = request.adjustments
    tables = request.tables or [request.columns[: request.split]]
    given = request.conditions
    if rows is not None:
        given = [column.subset(rows) for column in given]
    for number, columns in enumerate(tables):
        columns = columns if rows is None else [column.subset(rows) for column in columns]
        # One table of two that is on its own scale is enough to keep the pairs between them apart.
        if adjusted.depth[number]:
            found = _dominated(columns)
        elif number or any(adjusted.depth + adjusted.compositional):
            found = None
        else:
            found = _closed(columns) or _transformed(columns, given) or _uneven(columns, given)
        if found:
            note(found)


def _amounts(columns: Sequence[Column]) -> list[Column]:
    return [c for c in columns if is_number(c) and 0 <= c.levels[0] <= c.levels[-1] < np.inf]


def _closed(columns: Sequence[Column]) -> str | None:
    amounts = [column for column in _amounts(columns) if column.levels.size > 2]
    # The second try leaves out measurements that stand beside shares, such as an age.
    for parts in (amounts, [column for column in amounts if column.levels[-1] <= 1]):
        if len(parts) < 3 or parts[0].rows < FEWEST_COUNTS or _are_places(parts):
            continue
        totals, chance = np.zeros(1), 0.0
        for values in map(values_of, parts):
            totals, chance = totals + values, chance + _spread(values) ** 2
        usual, most = np.median(totals), totals.max()
        even = _spread(totals) < min(_CLOSED * chance**0.5, _UNEVEN * usual)
        capped = any(usual / whole > _MOSTLY_COUNTS and most / whole < 1.001 for whole in (1, 100))
        if even or (capped and len(parts) >= FEWEST_COUNTS):
            return (
                f"the rows sum to about {float(f'{usual:.2g}'):,g}, so the columns are shares of a "
                f"whole, which makes unrelated ones look related; {_POINTER}"
            )
    return None


def _are_places(columns: Sequence[Column]) -> bool:
    """Whether each row may rank its columns, with whole numbers that do not repeat."""
    rows = np.array([values_of(column)[:FEWEST_COUNTS] for column in some_of(columns)]).T
    repeats = np.median([row.size - np.unique(row).size for row in rows])
    return not repeats and all(is_whole(c) and c.levels[-1] < 2 * len(columns) for c in columns)


def _transformed(columns: Sequence[Column], given: Sequence[Column]) -> str | None:
    if not (lowest := repeated_lowest(columns)):
        return None
    depth = encode(lowest.values, None).ranks.astype(float)
    if any(
        _explained(column.subset(lowest.rows), depth) > _STANDS_FOR_DEPTH**2 for column in given
    ):
        return None
    return (
        "the values look like transformed counts whose zeros follow each row's depth, which makes "
        "unrelated columns look related; pass the raw counts with depth=True (--depth), or the "
        "raw totals as given"
    )


def _dominated(columns: Sequence[Column]) -> str | None:
    """Given their total, counts with shares p and q correlate by -sqrt(pq / ((1 - p)(1 - q))).
    Those of a usual spread correlate by about the variance of the log of the share left to them."""
    counts = sorted(_amounts(columns), key=lambda column: -values_of(column).sum())
    if len(counts) < 3 or not (totals := row_totals(counts)).any():
        return None
    p, q = (values_of(column).sum() / totals.sum() for column in counts[:2])
    rest = (totals - row_totals(counts[:_LARGEST]) + 1) / (totals + 1)
    sway = _spread(np.log(rest)) ** 2 * (len(counts) > 2 * _LARGEST)
    opposed = totals.size * p * q > _OPPOSED**2 * (1 - p) * (1 - q)
    if not (opposed or totals.size * sway**2 > _SWAYED**2):
        return None
    return (
        f"columns {counts[0].name!r} and {counts[1].name!r} hold {p:.0%} and {q:.0%} of all the "
        "counts, so given each row's total such columns look opposed, and the others related, "
        f"even if none are; {_POINTER} in place of depth"
    )


def _uneven(columns: Sequence[Column], given: Sequence[Column]) -> str | None:
    sample = [column for column in some_of(columns) if column.levels.size > 1]
    counts = list(filter(_is_count, sample))
    if len(counts) < max(FEWEST_COUNTS, _MOSTLY_COUNTS * len(sample)):
        return None
    totals, scores = np.zeros((2, columns[0].rows))
    for values in map(values_of, counts):  # standardised, so that no one column decides
        totals, scores = totals + values, scores + values / (values.std() or 1)
    # For independent columns this is 1, with a standard error of about sqrt(3 / N).
    excess, by_chance = _spread(scores) ** 2 / len(counts), 1 + 4 * (3 / totals.size) ** 0.5
    uneven = excess > max(_TWICE, by_chance) and _spread(totals) > _UNEVEN * totals.mean()
    if not uneven or any(_is_depth(column, totals, excess) for column in given):
        return None
    advice = "pass depth=True (--depth) to test given each row's total"
    if _dominated(columns):
        advice = (
            f"a few columns dominate those totals, so {_POINTER} rather than depth=True (--depth)"
        )
    return (
        "the columns look like counts, and the rows' totals vary far more than chance allows, "
        f"which makes unrelated columns look related; {advice}"
    )


def _is_count(column: Column) -> bool:
    whole = is_number(column) and column.levels[0] >= 0 and is_whole(column)
    return bool(whole and column.tally[-1] <= max(1, _RARE_TOP * column.rows))


def _spread(values: np.ndarray) -> float:
    """The standard deviation of a normal with the same deciles, which odd rows cannot move."""
    low, high = np.quantile(values, [0.1, 0.9])
    return float(high - low) / 2.563


def _explained(column: Column, totals: np.ndarray) -> float:
    """The squared rank correlation of a condition with the totals."""
    rows = np.flatnonzero(column.ranks != MISSING)
    column, totals = column.subset(rows), totals[rows]
    if not is_number(column) or column.levels.size < 2 or not totals.std():
        return 0
    return float(np.corrcoef(row_midranks(column), totals.argsort().argsort())[0, 1] ** 2)


def _is_depth(column: Column, totals: np.ndarray, excess: float) -> bool:
    """Whether a condition explains the totals, or they grow in proportion to it."""
    if not (explained := _explained(column, totals)):
        return False
    if explained > _STANDS_FOR_DEPTH**2 or excess * (1 - explained) < _TWICE:
        return True
    if not is_positive(column):
        return False
    rows = np.flatnonzero(column.ranks != MISSING)
    logs, totals = np.log(values_of(column)[rows]), totals[rows]
    elasticity = np.cov(totals, logs)[0, 1] / (totals.mean() * logs.var())
    return bool(abs(elasticity - 1) < 1 / 3 and logs.std() > _UNEVEN)
