"""Filling gaps for the search, which has to compare all its parent sets on the same rows.

A parent that is missing from a row leaves its children related there. A search that saw this would
link the children, or turn the arrows round. The tests and the tables use only the real values.
"""

from dataclasses import replace

import numpy as np
import scipy

from jaxmrit._base.constants import MISSING
from jaxmrit._data.columns import Column
from jaxmrit._kernel.regression.sweeps import TERMS
from jaxmrit._testers.conditional.additive import terms

# Tuned against benchmarks/networks.py.
_PREDICTORS = 12  # the most columns that a gap is predicted from
_SWEEPS = 3
"""Rounds of filling every column. In the first, the predictors' own gaps start at their means."""
_PENALTIES = np.array([1.0] + [20.0] * (TERMS - 1))
"""Ridge penalties, in rows, on an ordered predictor's terms: few rows fit only its linear term."""


def _design(columns: list[Column], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    parts = [each.by_row(terms(each)).take(rows, 1) for each in columns]  # a gap is at the mean
    penalties = [np.ones(TERMS) if each.unordered else _PENALTIES for each in columns]
    return np.vstack([np.ones((1, rows.size)), *parts]), np.hstack([1.0, *penalties])


def predicted(
    column: Column, predictors: list[Column], rows: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``[rows, K]``: the column's linear term or indicators, and their ridge fit on ``known``."""
    x, penalties = _design(predictors, rows)
    y = _design([column], rows)[0][1 : None if column.unordered else 2]
    gram = x[:, known] @ x[:, known].T + np.diag(penalties)
    return y.T, x.T @ np.linalg.solve(gram, x[:, known] @ y[:, known].T)


def _constant(column: Column) -> Column:
    return replace(column, stored=np.zeros(column.rows, np.int32), levels=np.zeros(1))


def filled(columns: list[Column], related: list[list[int]], seed: int) -> list[Column]:
    """Predictive mean matching (Little, 1988): a gap copies the row with the nearest prediction.

    ``related`` lists the columns to predict each one from, the best first.
    """
    columns = [each if each.levels.size else _constant(each) for each in columns]
    gappy = [k for k, column in enumerate(columns) if not column.complete]
    if not gappy:
        return columns
    found, rng = list(columns), np.random.default_rng(seed)
    rows = np.lexsort([column.ranks for column in columns])  # so that their order plays no part
    for node in gappy * _SWEEPS:
        column = columns[node]
        has = column.ranks[rows] != MISSING
        fitted = predicted(column, [found[k] for k in related[node][:_PREDICTORS]], rows, has)[1]
        fitted += rng.normal(0, 1e-6, fitted.shape)  # a draw among equal rows
        ranks = column.ranks.copy()
        ranks[rows[~has]] = ranks[rows[has]][
            scipy.spatial.KDTree(fitted[has]).query(fitted[~has])[1]
        ]
        found[node] = replace(column, stored=ranks)
    return found
