"""Notes that small p-values may mislead: confounding, or rows that are not independent."""

from functools import partial
from typing import Any

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._base.errors import note
from jaxmrit._base.options import Options
from jaxmrit._base.text import plural
from jaxmrit._data.columns import Column
from jaxmrit._data.pairs import Listed
from jaxmrit._data.request import Request
from jaxmrit._testers.conditional.basis import MAX_NUMERIC
from jaxmrit._testers.conditional.conditions import split
from jaxmrit._testers.subjects.notes import note_fixed, note_subjects

# Rules of thumb, with no benchmark: tests/testers/test_notes.py holds their cases.
_ROWS = 4096
"""Only this many leading rows are checked for autocorrelation, which is enough to see it."""
_ALIKE = 0.3
"""Two columns with this autocorrelation raise the variance of their correlation by a fifth."""
_STRETCHES = 20
"""Neighbours are compared with rows N / _STRETCHES apart. Sorting by a related column
makes those alike too, and so goes unremarked."""
_FURTHER = 12
"""Rows past the lags that are searched for autocorrelation: enough for a season of months."""


class Flagged:
    """How many pairs of a screen are confounded, and the most evidence that one of them has."""

    count, strongest = 0, -np.inf

    def add(self, evidence: np.ndarray) -> None:
        self.count += evidence.size
        self.strongest = evidence.max(initial=self.strongest)


def note_confounded(flagged: int, tested: int, strongest: float) -> None:
    """Note the pairs ``flagged`` as confounded. Chance flags up to 1% of those ``tested``, and so
    few matter only if their ``strongest`` log Bayes factor is above log(tested)."""
    if flagged > tested / 100 or (flagged and strongest > np.log(tested)):
        which = "this pair" if tested == 1 else f"{flagged:,} of {plural(tested, 'pair')}"
        note(
            f"for {which} the residuals show that the conditions were not fully removed, so a "
            "small p-value cannot be believed; see 'confounded' in the result"
        )


def _ranks(column: Column, rows: np.ndarray) -> np.ndarray:
    ranks = column.ranks[rows]
    return np.where(ranks == MISSING, np.nan, ranks)


def _beyond(values: np.ndarray, strata: np.ndarray, trends: np.ndarray) -> np.ndarray:
    # Residuals by backfitting: stratum means and trends may be correlated, so are removed in turn.
    for _ in range(3 if trends.size else 1):
        values = values - np.bincount(strata, values)[strata] / np.bincount(strata)[strata]
        if trends.size:
            values -= trends @ np.linalg.lstsq(trends, values)[0]
    return values


def _is_serial(values: np.ndarray, strata: np.ndarray, trends: np.ndarray, clear: float) -> bool:
    """Whether neighbouring rows are alike beyond the conditions, in a column that is not sorted.

    It goes by von Neumann's (1941) mean((x[t] - x[t - 1])^2), over the same for rows far apart.
    """
    kept = ~np.isnan(values)
    if not kept.all():
        values, strata, trends = values[kept], strata[kept], trends[kept]
    gap = max(values.size // _STRETCHES, 10)
    if values.size < 3 * gap:
        return False
    left = _beyond(values, strata, trends)
    near, far = (step @ step / step.size for step in (left[k:] - left[:-k] for k in (1, gap)))
    # Most columns stop here, before the slower checks for sortedness and for chance.
    if far <= 1e-9 or near >= far * (1 - _ALIKE):
        return False
    steps = np.diff(values)
    informative = min(values.size, 2 * int(np.count_nonzero(values != np.median(values))))
    is_sorted = (steps >= 0).all() or (steps <= 0).all()
    return not is_sorted and bool(near < far * (1 - clear * (2 / informative) ** 0.5))


def _outlasts(
    lags: int,
    history: np.ndarray,
    values: np.ndarray,
    strata: np.ndarray,
    trends: np.ndarray,
    clear: float,
) -> bool:
    """Whether rows further back than ``lags`` still lower a column's error of prediction, beyond
    the conditions: Granger's (1969) criterion.

    ``history[N, lags + 13]`` holds the indices of each row's past and then of the row, or -1.
    """
    kept, left = ~np.isnan(values), np.full(values.size + 1, np.nan)
    if kept.sum() < history.shape[1]:
        return False
    used = np.unique(strata[kept], return_inverse=True)[1]
    left[:-1][kept] = _beyond(values[kept], used, trends[kept])
    past = left[history]
    past = past[~np.isnan(past).any(1)]
    if (rows := len(past)) < 4 * (history.shape[1] + trends.shape[1]):
        return False
    now, errors = past[:, -1], []
    for before in (past[:, -lags - 1 : -1], past[:, :-1]):
        left = now - before @ np.linalg.lstsq(before, now)[0]
        errors.append(left @ left / (rows - before.shape[1]))
    chance = clear * (2 * _FURTHER) ** 0.5 / rows
    return bool(errors[1] < errors[0] * (1 - max(_ALIKE**2, 2 * chance)))


def _history(column: Column, rows: np.ndarray, reach: int) -> np.ndarray:
    index = np.full(column.rows + 1, -1)
    index[rows] = np.arange(rows.size)
    previous, history = np.append(column.earlier(1), -1), [rows]
    for _ in range(reach):
        history.append(previous[history[-1]])
    return index[np.transpose(history[::-1])]


def note_serial(request: Request, options: Options, advice: str = "", nodes: bool = False) -> None:
    """Note a tested pair in which both columns are autocorrelated. One alone does no harm.

    ``nodes`` says that the columns are those of a graph, which tests given each of them.
    """
    if request.subjects:  # their rows may be alike in any way
        return
    if not options.lags:
        note_fixed(request)
        if note_subjects(request, nodes):
            return
    columns, pairs = request.columns, request.pairs
    rows = np.arange(min(columns[0].rows, _ROWS))
    for column in request.given:
        rows = rows[column.ranks[rows] != MISSING]
    conditions = split([column.subset(rows) for column in request.given], rows.size)
    trends = np.array([c.ranks - c.ranks.mean() for c in conditions.numeric[:MAX_NUMERIC]])
    trends = trends.reshape(len(trends), rows.size).T
    # In standard errors. The largest of K normal scores is about sqrt(2 log K) by chance.
    clear = 2 + (2 * np.log(len(columns))) ** 0.5
    check: Any = _is_serial
    if options.lags:
        check = partial(
            _outlasts, options.lags, _history(columns[0], rows, options.lags + _FURTHER)
        )
    serial = np.array([check(_ranks(c, rows), conditions.strata, trends, clear) for c in columns])
    if isinstance(pairs, Listed):
        both = np.column_stack([pairs.i, pairs.j])[serial[pairs.i] & serial[pairs.j]][:1].ravel()
    elif request.split is None:
        both = np.flatnonzero(serial)[:2]
    else:
        parts = np.flatnonzero(serial[: request.split]), np.flatnonzero(serial[request.split :])
        both = np.append(parts[0][:1], parts[1][:1] + request.split)
    if both.size == 2:
        a, b = (columns[index].name for index in both)
        advice = advice or (
            f"lags={options.lags} does not remove that: raise it, or for a trend or a season name "
            "the time or the month in given (--given)"
            if options.lags
            else "for a time series pass lags=1 (--lags 1), and for repeated measures name the "
            "subject (--subject)"
        )
        note(
            f"neighbouring rows are alike in {plural(int(serial.sum()), 'column')}, such as {a!r} "
            f"and {b!r}, which makes unrelated columns look related; {advice}"
        )
