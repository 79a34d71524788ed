"""A conditioning set, split into exact strata and numeric variables, and its slicings."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._data.columns import Column
from jaxmrit._data.rank_functions import row_midranks
from jaxmrit._data.subjects import subjects_of, without_subjects
from jaxmrit._testers.conditional.basis import MAX_NUMERIC

# Tuned against benchmarks/conditional.py.
SMALL_STRATUM = 12
"""In a stratum with fewer rows than this, a normal approximation fails."""
_MAX_SLICES = 256  # in one way of slicing the rows
_FEW_LEVELS = 5  # a numeric condition with at most this many values may make strata
_SMALLEST_SLICE = 20
"""A condition is only halved if its quarters would have fewer rows: each needs its own variance."""
_REPEATS = 4
"""Mean rows per stratum that count as `repeats`. Strata's means then cost 1/4 of the rows."""
_ROWS_IF_ALL, _ROWS_IF_FEW = 10, 100
"""Mean rows per stratum needed to stratify on every condition, or on those with `_FEW_LEVELS`."""
_MOST_CROSSED = 1 / 3
"""Each stratum costs a row. Past this share of the rows, categories are added and not crossed."""
MOST_INDICATORS = 1000  # of categories' levels, in one regression
_HALVES, _QUARTERS = 0.55, 0.3
"""Prior weights of slicing a numeric condition into halves and quarters; a category's is 1."""


@dataclass(frozen=True)
class Conditions:
    """Complete, `informative` conditions: ``exact`` ones make strata, ``numeric`` are regressed."""

    exact: list[Column]
    numeric: list[Column]
    strata: np.ndarray
    """``[N]``: the combination of the exact columns' levels in each row."""
    added: Sequence[Column] = ()
    """Categories whose effects are added to those of the strata, since crossing costs too much."""

    @property
    def is_wide(self) -> bool:
        """Whether they are too many for the ridge regressions, and so get a `WideRegression`."""
        return bool(self.added) or len(self.numeric) > MAX_NUMERIC

    def determine(self, column: Column) -> bool:
        """Whether the column is plainly a function of the conditions, so constant given them."""
        if is_function_of(column.ranks, self.strata):
            return True
        return any(_is_coarsening(column, other) for other in self.numeric)


def combine(columns: Sequence[Column], rows: int) -> np.ndarray:
    """Number the combinations of levels in order of appearance."""
    codes = np.zeros(rows, np.int64)
    for column in columns:
        _, first, codes = np.unique(
            codes * column.levels.size + column.ranks, return_index=True, return_inverse=True
        )
        codes = np.argsort(np.argsort(first))[codes]
    return codes


def strata_of(columns: Sequence[Column], rows: int) -> np.ndarray:
    """Number the combinations of levels, in any order: quicker than `combine`. A gap gives -1."""
    codes, gaps = np.zeros(rows, np.int64), np.zeros(rows, bool)
    for column in columns:
        gaps |= column.ranks == MISSING
        codes = np.where(gaps, 0, codes * column.levels.size + column.ranks)
        if codes.max() > 4 * rows:
            codes = np.unique(codes, return_inverse=True)[1]
    used = np.bincount(codes, ~gaps) > 0
    return np.where(gaps, -1, np.cumsum(used)[codes] - 1)


def is_function_of(values: np.ndarray, codes: np.ndarray) -> bool:
    seen = np.zeros(codes.max(initial=0) + 1, values.dtype)
    seen[codes] = values
    return bool((seen[codes] == values).all())


def _is_coarsening(column: Column, other: Column) -> bool:
    """Whether ``column`` is a monotone function of ``other``."""
    seen = np.zeros(other.levels.size, np.int64)
    seen[other.ranks] = column.ranks
    steps = np.diff(seen)
    if column.unordered:
        monotone = np.count_nonzero(steps) == column.levels.size - 1
    else:
        monotone = bool((steps >= 0).all() or (steps <= 0).all())
    return monotone and bool((seen[other.ranks] == column.ranks).all())


def informative(given: Sequence[Column]) -> list[Column]:
    """Drop the constants, and the columns that repeat another's order or its reverse."""
    kept: dict[bytes, Column] = {}
    for column in given:
        if column.levels.size > 1:
            forms = column.ranks, column.levels.size - 1 - column.ranks
            key = min(hashlib.sha256(form.tobytes()).digest() for form in forms)
            if key not in kept or column.unordered:
                kept[key] = column
    return list(kept.values())


def repeats(strata: np.ndarray) -> bool:
    """Whether numbers recur so often that slicing on them loses little, as subjects' numbers do."""
    sizes = np.bincount(strata + 1)[1:]
    return bool(sizes.size and (sizes.mean() >= _REPEATS or sizes.min() > 1))


def are_added(categories: Sequence[Column]) -> bool:
    """Whether crossing them would take too many of the rows, and adding them under half as many."""
    if len(categories) < 2:
        return False
    codes, sizes = strata_of(categories, categories[0].rows), [c.levels.size for c in categories]
    costly = codes.max(initial=0) + 1 > max(_MOST_CROSSED * (codes >= 0).sum(), 2 * sum(sizes))
    return bool(costly and sum(sizes) - max(sizes) <= MOST_INDICATORS)


def split(given: Sequence[Column], rows: int, eager: bool = True) -> Conditions:
    """Stratify on all the conditions if strata average 10 rows or, if ``eager``, it `repeats`.
    Else on the categories, with the numeric columns of few levels if strata average 100 rows.
    If categories `are_added`, only the one with the most levels makes strata."""
    if not (given := informative(given)):
        return Conditions([], [], np.zeros(rows, np.int64))
    categories = [column for column in given if column.unordered]
    if are_added(categories):
        *added, largest = sorted(categories, key=lambda c: (c.levels.size, str(c.name)))
        numeric = [column for column in given if not column.unordered]
        return Conditions([largest], numeric, strata_of([largest], rows), added)
    few = [c for c in given if c.unordered or c.levels.size <= _FEW_LEVELS]
    for exact, rows_each in ((given, _ROWS_IF_ALL), (few, _ROWS_IF_FEW), (categories, 0)):
        strata = strata_of(exact, rows)
        roomy = (strata.max(initial=0) + 1) * rows_each <= rows
        if roomy or (eager and exact is given and repeats(strata)):
            break
    return Conditions(exact, [column for column in given if column not in exact], strata)


def slicings(conditions: Conditions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ways to slice the rows: ``labels[ways, N]``, the way of each slice, and the ways' masses.

    The slices are numbered through all the ways, and a row that is in none has -1.
    """
    rows = conditions.strata.size
    if not rows:
        return np.zeros((0, 0), int), np.zeros(0, np.int32), np.zeros(0)
    ways = [(1.0, column.ranks) for column in conditions.exact]
    if len(conditions.exact) > 1:
        ways.append((1.0, conditions.strata))
    for u in map(
        row_midranks, conditions.numeric if len(conditions.numeric) <= MAX_NUMERIC else ()
    ):
        for weight, parts in ((_HALVES, 2), (_QUARTERS, 4)):
            if rows >= parts * _SMALLEST_SLICE or parts == 2:
                ways.append((weight, (u * parts).astype(int)))

    labels, way, weights = [], list[int](), list[float]()
    for weight, codes in ways:
        slices = _large_slices(codes)
        if slices.max(initial=0) > 0:
            labels.append(np.where(slices < 0, -1, slices + len(way)))
            way += [len(weights)] * (slices.max() + 1)
            weights.append(weight)
    masses = np.array(weights) / (sum(weights) or 1)
    return np.reshape(labels, (len(labels), rows)), np.array(way, np.int32), masses


def _large_slices(codes: np.ndarray) -> np.ndarray:
    """Merge all slices too small for a normal approximation into one, or -1 if still too small."""
    sizes = np.bincount(codes)
    large = sizes >= SMALL_STRATUM
    if large.sum() >= _MAX_SLICES:  # by size alone, so that their names play no part
        large &= sizes > np.sort(sizes)[-_MAX_SLICES]
    rest = large.sum() if sizes[~large].sum() >= SMALL_STRATUM else -1
    return np.asarray(np.where(large, np.cumsum(large) - 1, rest)[codes])


def held_fixed(given: Sequence[Column], variation: str) -> list[Column]:
    """The conditions, with the subject among them if relations are those within subjects."""
    conditions, subjects = without_subjects(given), subjects_of(given)
    if subjects and variation == "within":
        conditions = [Column(subjects.name, subjects.ranks, subjects.levels, True), *conditions]
    return informative(conditions)
