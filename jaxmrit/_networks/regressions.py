"""Each node's regression on its candidates: what the kernel needs, and what coefficients cost."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.constants import MAX_PARENTS
from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import bucket, pad
from jaxmrit._devices.launcher import Launcher, fetch
from jaxmrit._networks.kernels import parents as kernel
from jaxmrit._networks.kernels.design import TERMS, Pool, gram
from jaxmrit._networks.kernels.parents import RESPONSES, Levels, Number, Scored
from jaxmrit._networks.terms import (
    contrasts,
    is_category,
    level_means,
    polynomials,
    scales,
    tilts,
)
from jaxmrit._testers.conditional.additive import orthonormal_terms, terms
from jaxmrit._testers.conditional.features import folded, is_discrete

MAX_CANDIDATES = 31
MOST_ROWS = 2**14
"""A fit takes many passes over the rows, so a longer table is sampled."""
_WIDTHS, _GROUPS = (4, 7, MAX_PARENTS), (4, 16, 64)
"""The sizes that parents and levels are padded to. Levels merge down to 64, or 16 if ordered."""
_SMALLEST_POOL = 16
"""The least number that candidates are padded to. Each size is another compile."""
PENALTY = 0.35
"""A coefficient costs PENALTY log N nats. BIC's 0.5 loses weak parents (benchmarks/networks.py)."""
_WAVE_PENALTIES, _PRODUCT_PENALTY = 0.5 * np.log(np.arange(2, TERMS)), 1.0
"""Extra nats for a cosine term or a product of two parents, since the best of many is taken."""
_SCALE_PENALTY = 1.0
"""The whole cost of a parent's second linear term. A node chooses its own scale for nothing, so a
higher penalty would turn the arrows of skewed causes round."""
_LEVEL_PENALTY = 1.0
"""Nats for each free value in a category's level scores, since the data choose them, as in AIC."""
_KEPT_BYTES = 2**28
"""The device memory for caching the nodes' `Pool`s."""


def is_continuous(column: Column) -> bool:
    return column.levels.size > _GROUPS[1] and not is_discrete(column)


class _Target(NamedTuple):
    """A column as the response of a regression."""

    groups: np.ndarray
    """For each level, the group that it is merged into."""
    responses: np.ndarray  # [RESPONSES, groups]


class Regressions:
    """Regresses ``columns``, which have no gaps, on sets of their ``candidates``.

    Tables with the same ``room``, a bound on their rows, share their kernels. With ``discrete``, no
    node is taken as continuous, and no fit has products of parents, as `logits` needs.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        candidates: Sequence[Sequence[int]],
        launcher: Launcher,
        penalty: float | None = None,
        room: int = 0,
        discrete: bool = False,
    ) -> None:
        self._columns, self._candidates, self._launcher = columns, candidates, launcher
        self._rows, self._discrete = columns[0].rows, discrete
        self._is_number = [not discrete and is_continuous(column) for column in columns]
        self._penalty = penalty or PENALTY * math.log(self._rows)
        self._padded = bucket(min(room, MOST_ROWS) or self._rows, 256)
        self._pool_size = bucket(max(map(len, candidates)) + 1, _SMALLEST_POOL)
        kept = _KEPT_BYTES // (4 * self._pool_size * TERMS * self._padded)
        self._inputs = lru_cache(kept)(self._put)
        self._plain, self._target = cache(self._plain_terms), cache(self._as_target)

    def score(self, node: int, parents: Sequence[int]) -> Scored:
        """The node's penalised fit on ``parents``, with ``changes`` in its candidates' order."""
        if self._is_number[node]:
            return Scored._make(map(np.asarray, self._call(kernel.numbers, node, parents)))
        return Scored._make(map(np.asarray, self._call(kernel.levels, node, parents)[0]))

    def logits(self, node: int) -> tuple[float, np.ndarray, list[np.ndarray]]:
        """A discrete node's additive fit on all its candidates: what its coefficients cost, the
        ``[levels]`` intercepts, and what each candidate adds, as ``[its levels, levels]``."""
        fit = fetch(self._call(kernel.levels, node, self._candidates[node])[1])
        (groups, responses), tally = self._target(node), self._columns[node].tally
        intercepts = fit.intercepts[groups] + np.log(tally / np.bincount(groups, tally)[groups])
        effects = [
            self._terms(c, node)[0].T @ fit.coefficients[..., index].T @ responses[:, groups]
            for index, c in enumerate(self._candidates[node])
        ]
        return float(fit.cost), intercepts, effects

    def _call(self, function: Any, node: int, parents: Sequence[int]) -> Any:
        width = next(each for each in _WIDTHS if each >= len(parents))
        indices = np.full(width, self._pool_size - 1, np.int32)
        indices[: len(parents)] = list(map(self._candidates[node].index, parents))
        return self._launcher.call_whole(function, *self._inputs(node), indices)

    def _plain_terms(self, index: int) -> np.ndarray:
        column = self._columns[index]
        return orthonormal_terms(terms(column), column.tally).astype(np.float32)

    def _as_target(self, node: int) -> _Target:
        column = self._columns[node]
        if self._is_number[node]:
            return _Target(np.arange(column.levels.size), polynomials(column.tally))
        most = _GROUPS[-1 if column.unordered else 1]
        groups = np.unique(folded(column, most), return_inverse=True)[1]
        codes, tally = groups[column.ranks], np.bincount(groups, column.tally)
        if not is_category(column):
            return _Target(groups, polynomials(tally))
        means = [self._means(codes, tally.size, each) for each in self._candidates[node]]
        return _Target(groups, contrasts(tally, means))

    def _means(self, codes: np.ndarray, size: int, other: int) -> np.ndarray:
        """``[F, size]``: the means of column ``other``'s functions at each level of ``codes``."""
        column = self._columns[other]
        if not is_category(column):
            return level_means(codes, self._plain(other)[:, column.ranks], size)
        table = np.zeros((column.levels.size, size))
        np.add.at(table, (column.ranks, codes), 1)
        shares = column.tally[:, None] / self._rows
        return np.asarray((table / table.sum(0) - shares) / shares**0.5)

    def _terms(self, parent: int, node: int) -> tuple[np.ndarray, np.ndarray]:
        """A parent's terms for one node, and the penalty of each.

        A category of any size has few: the means, at its levels, of the node's responses and of
        other candidates' linear terms, which can then be fitted within levels (Mundlak, 1978).
        """
        column = self._columns[parent]
        if not is_category(column):
            return self._plain(parent), np.hstack(
                [self._penalty, _SCALE_PENALTY, self._penalty + _WAVE_PENALTIES]
            )
        groups, responses = self._target(node)
        values = np.zeros((TERMS, self._rows))
        values[::2] = responses[:, groups[self._columns[node].ranks]]
        others = (each for each in self._candidates[node] if each != parent)
        for row, other in zip(values[1::2], others, strict=False):
            row[:] = self._plain(other)[0, self._columns[other].ranks]
        means = level_means(column.ranks, values, column.levels.size)
        if not self._is_number[node]:
            tally = np.bincount(groups, self._columns[node].tally)
            for row, response in zip(means[::2], responses, strict=True):
                row[:] = tilts(row, column.tally, response, tally) * response.any()
        fitted = np.tile([_LEVEL_PENALTY * (column.levels.size - 2), 0], RESPONSES)
        return orthonormal_terms(means, column.tally), self._penalty + fitted

    def _put(self, node: int) -> Any:
        """The kernel's inputs for one node, on the device: its `Pool` and its responses."""
        values = np.zeros((self._pool_size, TERMS, self._padded), np.float32)
        penalties = np.full(values.shape[:2], self._penalty, np.float32)
        for index, parent in enumerate(self._candidates[node]):
            table, penalties[index] = self._terms(parent, node)
            values[index, :, : self._rows] = table[:, self._columns[parent].ranks]
        product = np.float32(np.inf if self._discrete else self._penalty + _PRODUCT_PENALTY)
        rows = (np.arange(self._padded) < self._rows).astype(np.float32)
        flat = self._launcher.put(values.reshape(-1, self._padded))
        squares = np.zeros((len(flat),) * 2, np.float32)
        if not self._discrete:  # only the guesses at other sets need them
            squares = self._launcher.call_whole(gram, flat)
        pool = Pool(flat, squares, penalties, product, rows)
        return self._launcher.put((pool, self._node(node)))

    def _node(self, node: int) -> Number | Levels:
        column = self._columns[node]
        if self._is_number[node]:
            values, slopes = scales(column)
            by_row = values[:, column.ranks].astype(np.float32)
            return Number(pad(by_row, (RESPONSES, self._padded)), slopes)
        groups, responses = self._target(node)
        used = responses.shape[1]
        size = next(size for size in _GROUPS if size >= used)
        codes = groups[column.ranks].astype(np.int32)
        fitted = max(used - 1 - RESPONSES, 0) if is_category(column) else 0
        return Levels(
            pad(codes, (self._padded,)),
            np.bincount(codes, minlength=size).astype(np.float32),
            pad(responses.T.astype(np.float32), (size, RESPONSES)),
            np.bool_(not is_category(column)),
            np.float32(_LEVEL_PENALTY * fitted),
        )
