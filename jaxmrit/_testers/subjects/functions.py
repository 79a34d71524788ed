"""A column as the functions whose products `subjects.compare` sums."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._data.columns import Column
from jaxmrit._data.encode import encode
from jaxmrit._data.rank_functions import curves, gram_schmidt, midranks
from jaxmrit._kernel.evidence.subjects import K, Margins
from jaxmrit._kernel.evidence.tails import Moments
from jaxmrit._testers.conditional.effects import likelier
from jaxmrit._testers.conditional.features import both_scales, folded, is_discrete
from jaxmrit._testers.subjects.design import Design, Part

# Tuned against benchmarks/studies.py.
_MASSES = np.array([0.93, 0.045, *[0.025 / (K - 2)] * (K - 2)])
"""The prior mass of an ordered column's line, parabola and waves. A category's levels share 1."""
_HALF = np.finfo(np.float16).max


class Functions(NamedTuple):
    by_row: np.ndarray
    """``[K + 2, N]``: the functions within subjects, the first of them times its subject's mean,
    and 1 on the column's rows."""
    by_subject: np.ndarray
    """``[2 (K + 1), S]``: the same between subjects. Then each subject's sum of squares of each
    function within it over sqrt(size - 1), and last whether any of those is positive."""
    margins: Margins


def functions_of(column: Column, design: Design, fixed: bool) -> Functions:
    """``column`` has the rows of the design. If it is ``fixed``, each subject counts once."""
    present = column.ranks != MISSING
    counted = present / np.repeat(design.sums(present).clip(1), design.sizes) if fixed else present
    if design.conditions and _is_continuous(column, counted):
        column = _residual(column, design, counted)
    table = _by_level(column := column.coarsened(), _tally(column, counted))
    within, between, weights = design.parts(column.by_row(table), present)

    rows, subjects = _standardised(within, present.sum()), _standardised(between, between.freedom)
    squares = design.sums(rows**2) / np.sqrt(np.maximum(design.sizes - 1, 1))
    seen = subjects[:, weights > 0] if weights.any() else subjects
    moments, used = Moments.of(seen), table.any(1)
    margins = Margins(
        masses=used / max(used.sum(), 1) if column.unordered else _MASSES * used,
        even=np.arange(K) % 2 * (not column.unordered),
        moments=moments,
        unevenness=np.std(seen * (seen - moments.skew[:, None]), 1),
        spent=np.array([each.spent / max(each.freedom, 1) for each in (within, between)]),
        carriers=np.array([_carriers(rows), _carriers(seen)]),
    )
    by_subject = np.vstack([subjects, weights > 0, squares, squares.any(0)])
    crossed = (rows[0] * np.repeat(subjects[0], design.sizes)).clip(-_HALF, _HALF)
    return Functions(np.vstack([rows, crossed, present]), by_subject, margins)


def _tally(column: Column, counted: np.ndarray) -> np.ndarray:
    rows = counted > 0
    return np.bincount(column.ranks[rows], counted[rows], max(column.levels.size, 1))


def _is_continuous(column: Column, counted: np.ndarray) -> bool:
    """As `is_discrete` has it, for rows that count as much as ``counted`` says."""
    ranks = np.repeat(np.arange(column.levels.size), _tally(column, counted).round().astype(int))
    return ranks.size >= MIN_ROWS and not is_discrete(replace(column, stored=ranks))


def _residual(column: Column, design: Design, counted: np.ndarray) -> Column:
    """What the conditions leave of its normal scores or of its raw values, whichever is likelier.

    The waves of a column that follows a condition closely are too fast for any regression.
    """
    scales, present = both_scales(column), counted > 0
    within, between, weights = design.parts(column.by_row(scales), present)
    means = between.values / np.where(weights > 0, weights, 1)
    left = within.values + np.repeat(means, design.sizes, 1)
    left = left[likelier(column, left**2 @ counted)]
    return encode(np.where(present, left.round(9), np.nan), column.name)


def _by_level(column: Column, tally: np.ndarray) -> np.ndarray:
    """``[K, levels]``, standardised: a line, a parabola and waves, or a category's indicators."""
    if not column.unordered or tally.size <= 2:
        return gram_schmidt(curves(midranks(tally), np.arange(3, K + 1)), tally)[0]
    found = folded(column, K) == np.arange(K)[:, None]
    shares = (found @ tally / max(tally.sum(), 1))[:, None]
    spread = np.sqrt(shares * (1 - shares).clip(0))
    return np.asarray((found - shares) / np.where(spread > 1e-6, spread, np.inf))


def _standardised(part: Part, count: int) -> np.ndarray:
    spread = np.sqrt((part.values**2).sum(1, keepdims=True) / max(count, 1))
    return np.asarray(part.values / np.where(spread > 0, spread, 1))


def _carriers(values: np.ndarray) -> np.ndarray:
    """``[K]``: as in `feature_support`, the events of a rare event, and all of a normal score."""
    squares = values * values
    kurtosis = (squares * squares).mean(1) / np.maximum(squares.mean(1) ** 2, 1e-12)
    return np.asarray(values.shape[1] / np.maximum(kurtosis - 2, 1))
