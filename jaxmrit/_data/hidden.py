"""A table's hidden factors, as conditions.

A principal component is a sum of the columns, so given it they look opposed. Here each row's
factors are drawn from their posterior instead. The columns and such a draw have the joint
distribution of the columns and the true factors, so they are as independent given either.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from jaxmrit._base.errors import note
from jaxmrit._base.text import plural
from jaxmrit._data.columns import Column, canonical_order
from jaxmrit._data.encode import encode
from jaxmrit._data.rank_functions import midranks, normal_scores

# Tuned against benchmarks/studies.py.
_COLUMNS_EACH = 3  # the fewest columns, and rows, for each factor
_MOST_CELLS, _FEWEST_COLUMNS, _MOST_COLUMNS = 2**25, 256, 4096
"""The columns are sampled down to this many rows times columns, within these bounds."""
_COMPARED = 512  # columns whose pairs decide how many factors to keep
_PARTNERS = 2
_STEPS = 10
"""Of expectation-maximisation. Many more would let a spare factor become one pair of columns."""
_LEAST_UNIQUENESS = 0.02
_CLEAR, _CLEAR_SCORE = 0.25, 4.0  # a residual correlation is clear beyond both; the second is a z
_MOST_LEVELS = 64  # of a category among the conditions, to be removed before the factors are sought


def noise_for(scores: np.ndarray, seed: int) -> np.ndarray:
    """Standard normal draws like ``scores[K, N]``. The order of the rows plays no part."""
    noise = np.empty(scores.shape)
    order = np.lexsort(scores.round(9))
    noise[:, order] = np.random.default_rng([seed, *scores.shape]).normal(size=scores.shape)
    return noise


def hidden_factors(
    columns: Sequence[Column], given: Sequence[Column], count: int, seed: int
) -> list[Column]:
    """Up to ``count`` factors of the ordered columns' normal scores, beyond the conditions."""
    columns = [c for c in columns if not c.unordered and c.levels.size > 1]
    rows = columns[0].rows if columns else 0
    if _COLUMNS_EACH * count > min(len(columns), rows):
        raise ValueError(
            f"factors={count} needs at least {_COLUMNS_EACH * count} numeric columns and as many "
            f"rows, got {len(columns):,} and {rows:,}"
        )
    most = max(np.clip(_MOST_CELLS // rows, _FEWEST_COLUMNS, _MOST_COLUMNS), _COLUMNS_EACH * count)
    picked = np.random.default_rng(seed).permutation(canonical_order(columns))[:most].tolist()
    table = np.array([_scores(columns[index]) for index in picked])
    known = np.vstack([np.ones(rows), *map(_terms, given)])
    table -= np.linalg.lstsq(known.T, table.T)[0].T @ known
    table /= np.maximum(table.std(1, keepdims=True), 1e-6)

    loadings = _components(table, count)
    most_loaded = np.argsort(-(loadings**2).sum(1))[:_COMPARED]
    kept = _widespread(table[most_loaded], count)
    kept = _worth_removing(table[:_COMPARED], loadings[:_COMPARED, :kept])
    if kept < count:
        note(
            f"used {kept} of the {plural(count, 'factor')} asked for: the others are noise, or "
            "made of a few columns each, and removing them could relate columns that are unrelated"
        )
    if not kept:
        return []
    means, covariance = _posterior(table, loadings[:, :kept])
    drawn = means + np.linalg.cholesky(covariance) @ noise_for(means, seed)
    return [encode(each.astype(np.float32), f"factor {k}") for k, each in enumerate(drawn, 1)]


def _scores(column: Column) -> np.ndarray:
    scores, tally = normal_scores(midranks(column.tally)), column.tally
    return column.by_row(scores - np.average(scores, weights=tally if tally.any() else None))


def _terms(column: Column) -> np.ndarray:
    if column.unordered:
        return (
            column.ranks
            == np.arange(column.levels.size * (column.levels.size <= _MOST_LEVELS))[:, None]
        )
    return _scores(column) ** np.arange(1, 3)[:, None]


def _components(table: np.ndarray, count: int) -> np.ndarray:
    """``[columns, count]``: the loadings of probabilistic PCA (Tipping and Bishop, 1999)."""
    size, rows = table.shape
    gram = (table @ table.T if size <= rows else table.T @ table) / rows
    values, axes = scipy.linalg.eigh(gram, subset_by_index=[len(gram) - count, len(gram) - 1])
    values = values.clip(1e-9)
    axes = axes if size <= rows else table @ axes / np.sqrt(values * rows)
    noise = (gram.trace() - values.sum()) / (size - count)
    signs = np.where((axes**3).sum(0) < 0, -1, 1)
    return np.asarray(axes * signs * np.sqrt((values - noise).clip(0)))[:, ::-1]


def _widespread(table: np.ndarray, most: int) -> int:
    """How many components in turn are beyond noise, even without each column's closest partners.

    Noise reaches an eigenvalue of (1 + sqrt(columns / rows))^2 (Marchenko and Pastur, 1967).
    """
    size, rows = table.shape
    left = table @ table.T / rows
    for number in range(most):
        scales = left.diagonal().clip(1e-9) ** -0.5
        left *= np.outer(scales, scales)
        (value,), axis = scipy.linalg.eigh(left, subset_by_index=[size - 1] * 2)
        parts = (left - np.eye(size)) * (axis @ axis.T)
        if value - np.sort(parts, 1)[:, -_PARTNERS:].sum() < (1 + (size / rows) ** 0.5) ** 2:
            return number
        left -= value * axis @ axis.T
    return most


def _worth_removing(table: np.ndarray, loadings: np.ndarray) -> int:
    """The number of factors that leaves the pairs the least sum of log(1 + z^2 / 4).

    That rewards many small covariances gone. A component that mixes groups of related columns
    lowers their covariances a little and creates others between them, which raises it.
    """
    rows, losses = table.shape[1], []
    left, upper = table @ table.T / rows, np.triu_indices(len(table), 1)
    for loading in (np.zeros(len(table)), *loadings.T):
        left -= np.outer(loading, loading)
        losses.append(np.log1p(rows * left[upper] ** 2 / 4).sum())
    return int(np.argmin(losses))


def _posterior(table: np.ndarray, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factors' means ``[K, N]`` and their covariance, by Rubin and Thayer's (1982) steps."""
    rows, products = table.shape[1], loadings
    correlations = table @ table.T / rows if len(table) <= _COMPARED else None
    for _ in range(_STEPS):
        weights = _over_noise(loadings, products, correlations, rows).T
        covariance = np.linalg.inv(np.eye(len(weights)) + weights @ loadings)
        means = covariance @ weights @ table
        products = table @ means.T / rows
        loadings = products @ np.linalg.inv(covariance + means @ means.T / rows)
    return means, covariance


def _over_noise(
    loadings: np.ndarray, products: np.ndarray, correlations: np.ndarray | None, rows: int
) -> np.ndarray:
    """The loadings times the inverse covariance of what the factors leave.

    Among few columns, the noise that a pair shares gets into the factors. So that covariance keeps
    its clear entries (Fan, Liao and Mincheva, 2013). Among many, its diagonal will do.
    """
    uniqueness = (1 - (loadings * products).sum(1)).clip(_LEAST_UNIQUENESS)
    if correlations is None:
        return np.asarray(loadings / uniqueness[:, None])
    scales = uniqueness[:, None] ** -0.5
    left = (correlations - loadings @ products.T) * scales * scales.T
    left *= np.abs(left) > max(_CLEAR, _CLEAR_SCORE / rows**0.5)
    np.fill_diagonal(left, 1)
    values, axes = np.linalg.eigh(left)
    return np.asarray(
        scales * (axes / values.clip(_LEAST_UNIQUENESS) @ axes.T @ (scales * loadings))
    )
