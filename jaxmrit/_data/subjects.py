"""The argument ``subject`` without lags: which rows are repeated measures of one subject."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._base.text import plural
from jaxmrit._data.columns import Column, present
from jaxmrit._data.counts import is_number
from jaxmrit._data.encode import encode


class Subjects(Column):
    """Each row's subject. It travels first among a test's conditions, but is not one of them."""

    def digest(self) -> bytes:
        return b"subjects" + super().digest()

    def fixes(self, column: Column) -> bool:
        """Whether no subject has two different values of ``column``."""
        rows = (self.ranks != MISSING) & (column.ranks != MISSING)
        subjects, ranks = self.ranks[rows], column.ranks[rows]
        return bool((self.one_each(column).ranks[subjects] == ranks).all())

    def one_each(self, column: Column) -> Column:
        """A row for each subject, with one of its values of ``column``, or a gap if it has none."""
        rows = (self.ranks != MISSING) & (column.ranks != MISSING)
        ranks = np.full(self.levels.size, MISSING, np.int32)
        ranks[self.ranks[rows]] = column.ranks[rows]
        return replace(column, stored=ranks)

    def exchanged(self, column: Column, rng: np.random.Generator) -> Column:
        """The column with each subject's rows taken from another, in a random order.

        Rows that the other lacks become gaps, unless the column is fixed for each subject.
        """
        others = rng.permutation(self.levels.size)
        if self.fixes(column):
            return replace(column, stored=self.by_row(self.one_each(column).ranks[others], MISSING))
        sizes, ranks = self.tally, np.full(self.rows, MISSING, np.int32)
        rows, starts = (
            np.lexsort((rng.random(self.rows), self.ranks))[: sizes.sum()],
            np.cumsum(sizes) - sizes,
        )
        visit, other = np.arange(rows.size) - np.repeat(starts, sizes), np.repeat(others, sizes)
        has = visit < sizes[other]
        ranks[rows[has]] = column.ranks[rows[(starts[other] + visit)[has]]]
        return replace(column, stored=ranks).recoded(np.arange(self.rows))

    def mean_of(self, column: Column) -> Column:
        """A row for each subject, with its one value or else its mean."""
        if self.fixes(column):
            return self.one_each(column)
        values = column.levels if is_number(column) else np.arange(column.levels.size)
        return encode(self.means(column.by_row(values.astype(np.float64), np.nan)), column.name)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Each subject's mean of ``values[N]``, without those that are NaN."""
        rows = (self.ranks != MISSING) & ~np.isnan(values)
        sums, sizes = (
            np.bincount(self.ranks[rows], weights, self.levels.size)
            for weights in (values[rows], None)
        )
        return np.where(sizes > 0, sums / np.maximum(sizes, 1), np.nan)


def subjects_of(given: Sequence[Column]) -> Subjects | None:
    return given[0] if given and isinstance(given[0], Subjects) else None


def without_subjects(given: Sequence[Column]) -> list[Column]:
    return [column for column in given if not isinstance(column, Subjects)]


def with_conditions(given: Sequence[Column], row: str) -> str:
    """What follows the conditions in a summary, if their gaps leave rows out of every test."""
    if all(column.complete for column in without_subjects(given)):
        return ""
    rows, subjects = present(given), subjects_of(given)
    whose = subjects and f" of {plural(np.unique(subjects.ranks[rows]).size, 'subject')}"
    return f", known for {plural(rows.size, row)}{whose or ''}"


def of_subjects(subjects: Subjects | None, variation: str) -> str:
    """What follows a number of rows in a summary."""
    if subjects is None:
        return ""
    where = f", {variation} subjects" * (variation != "both")
    return f" of {plural(subjects.levels.size, 'subject')}{where}"
