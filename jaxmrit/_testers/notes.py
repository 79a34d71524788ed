"""The two notes that say when small p-values cannot be believed."""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxmrit._base.constants import MISSING
from jaxmrit._base.errors import note
from jaxmrit._base.options import Options
from jaxmrit._base.text import plural
from jaxmrit._data.columns import Column
from jaxmrit._data.pairs import Listed
from jaxmrit._data.request import Request
from jaxmrit._testers.conditional.conditions import split

_ROWS = 4096
"""The first rows are enough to see that neighbours are alike."""
_ALIKE = 0.3
"""Two columns with this autocorrelation raise the variance of their correlation by a fifth."""
_STRETCHES = 20
"""Neighbours are compared with rows this share of the table apart. Sorting by a related column
makes those alike too, and so goes unremarked."""
_FURTHER = 12
"""Rows past the lags that are searched for memory: enough for a season of months."""


def note_confounded(flagged: int, tested: int) -> None:
    if flagged:
        which = "this pair" if tested == 1 else f"{flagged:,} of {plural(tested, 'pair')}"
        note(
            f"for {which} the residuals show that the conditions were not fully removed, so a "
            "small p-value cannot be believed; see 'confounded' in the result"
        )


def _place(column: Column, rows: np.ndarray) -> np.ndarray:
    ranks = column.ranks[rows]
    return np.where(ranks == MISSING, np.nan, ranks)


def _beyond(values: np.ndarray, strata: np.ndarray, trends: np.ndarray) -> np.ndarray:
    for _ in range(3 if trends.size else 1):  # in turn, since the two may overlap
        values = values - np.bincount(strata, values)[strata] / np.bincount(strata)[strata]
        if trends.size:
            values -= trends @ np.linalg.lstsq(trends, values)[0]
    return values


def _is_serial(values: np.ndarray, strata: np.ndarray, trends: np.ndarray, clear: float) -> bool:
    """Whether neighbouring rows are alike beyond the conditions, in a column that is not sorted."""
    kept = ~np.isnan(values)
    if not kept.all():
        values, strata, trends = values[kept], strata[kept], trends[kept]
    gap = max(values.size // _STRETCHES, 10)
    if values.size < 3 * gap:
        return False
    left = _beyond(values, strata, trends)
    near, far = (step @ step / step.size for step in (left[k:] - left[:-k] for k in (1, gap)))
    if far <= 1e-9 or near >= far * (1 - _ALIKE):  # most columns, so the rest is seldom needed
        return False
    steps = np.diff(values)
    informative = min(values.size, 2 * int(np.count_nonzero(values != np.median(values))))
    is_sorted = (steps >= 0).all() or (steps <= 0).all()
    return not is_sorted and bool(near < far * (1 - clear * (2 / informative) ** 0.5))


def _outlasts(
    lags: int, values: np.ndarray, strata: np.ndarray, trends: np.ndarray, clear: float
) -> bool:
    """Whether rows further back than ``lags`` still predict a column, beyond the conditions."""
    kept, reach = ~np.isnan(values), lags + _FURTHER
    if (rows := int(kept.sum()) - reach) < 4 * (reach + trends.shape[1]):
        return False
    past = sliding_window_view(_beyond(values[kept], strata[kept], trends[kept]), reach + 1)
    now, errors = past[:, -1], []
    for before in (past[:, -lags - 1 : -1], past[:, :-1]):
        left = now - before @ np.linalg.lstsq(before, now)[0]
        errors.append(left @ left / (rows - before.shape[1]))
    chance = clear * (2 * _FURTHER) ** 0.5 / rows
    return bool(errors[1] < errors[0] * (1 - max(_ALIKE**2, 2 * chance)))


def note_serial(request: Request, options: Options) -> None:
    """One autocorrelated column does no harm, so this takes both columns of a tested pair."""
    columns, pairs = request.columns, request.pairs
    rows = np.arange(min(columns[0].rows, _ROWS))
    for column in request.given:
        rows = rows[column.ranks[rows] != MISSING]
    conditions = split([column.subset(rows) for column in request.given], rows.size)
    trends = np.array([c.ranks - c.ranks.mean() for c in conditions.numeric])
    trends = trends.reshape(len(trends), rows.size).T
    clear = 2 + (2 * np.log(len(columns))) ** 0.5  # standard errors: the best of many is lucky
    check = partial(_outlasts, options.lags) if options.lags else _is_serial
    serial = np.array([check(_place(c, rows), conditions.strata, trends, clear) for c in columns])
    if isinstance(pairs, Listed):
        both = np.column_stack([pairs.i, pairs.j])[serial[pairs.i] & serial[pairs.j]][:1].ravel()
    elif request.split is None:
        both = np.flatnonzero(serial)[:2]
    else:
        sides = np.flatnonzero(serial[: request.split]), np.flatnonzero(serial[request.split :])
        both = np.append(sides[0][:1], sides[1][:1] + request.split)
    if both.size == 2:
        a, b = (columns[place].name for place in both)
        advice = (
            f"lags={options.lags} does not remove that: raise it, or for a trend or a season name "
            "the time or the month in given (--given)"
            if options.lags
            else "for a time series pass lags=1 (--lags 1), and for repeated measures name the "
            "subject in given (--given)"
        )
        note(
            f"neighbouring rows are alike in {plural(int(serial.sum()), 'column')}, such as {a!r} "
            f"and {b!r}, which makes unrelated columns look related; {advice}"
        )
