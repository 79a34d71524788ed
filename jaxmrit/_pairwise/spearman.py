"""Spearman's correlation of the pairs of a result, for comparison."""

import numpy as np

from jaxmrit._data.columns import Column, shared_rows
from jaxmrit._data.rank_functions import row_midranks
from jaxmrit._pairwise.result import PairwiseResult
from jaxmrit._results.table import kept_by


def _unit(column: Column) -> np.ndarray:
    if column.unordered or column.levels.size < 2:
        return np.full(column.rows or 1, np.nan)
    centred = row_midranks(column) - 0.5
    return centred / np.linalg.norm(centred)


def spearman(result: PairwiseResult) -> np.ndarray:
    """Spearman's (1904) correlation of the mid-ranks on each pair's rows. NaN for a category."""
    kept = kept_by(result)
    columns = kept.origin.request.columns
    whole = [_unit(column) if column.complete else None for column in columns]
    found = []
    for i, j in zip(kept.records["i"], kept.records["j"], strict=True):
        x, y = whole[i], whole[j]
        if x is None or y is None:
            x, y = map(_unit, shared_rows([columns[i], columns[j]]))
        found.append(x @ y)
    return np.clip(found, -1, 1)
