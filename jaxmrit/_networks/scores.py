"""A decomposable score for any mix of columns: how well each set of parents predicts a node."""

import math
import operator
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import bucket, pad
from jaxmrit._devices.launcher import Launcher
from jaxmrit._devices.planes import one_hot
from jaxmrit._kernel.evidence import families
from jaxmrit._kernel.evidence.families import SCALES, TERMS
from jaxmrit._networks.states import MAX_CELLS, fewest_states
from jaxmrit._testers.conditional.features import both_scales, folded, stretch_of

MAX_CANDIDATES, MAX_PARENTS = 31, 12
"""A node's candidates fill one Gram matrix of 256 terms; its parents bound the padded sets."""
IMPOSSIBLE = -1e12
"""For each parent of a set that cannot be scored. It is finite so that sums can be compared."""
_STRATA = (16, 128, 1024)
_MOST_LEVELS, _BINS = 15, 4
"""As the parent of a table, a category is folded to these levels, and a number to these bins."""
_SCALE_LEVELS = 5
"""From this many levels an ordered node may be regressed, which takes far fewer parameters."""
_TAME = 0.9
"""Raw values that correlate this well with their normal scores are used for the terms."""
_BATCH, _ROWS = 32, 1024
_MOST_EXPLAINED = 0.8
"""The share of a few levels' entropy that a regression may claim: a density gains without end."""
_STRETCH = 1.5
"""The waves span this many times the spread of a parent, so that its tails are not flattened."""


def _is_counted(column: Column) -> bool:
    return column.unordered or column.levels.size <= _MOST_LEVELS


def terms(column: Column) -> np.ndarray:
    """``[TERMS + SCALES, levels + 1]``, centred. The last entry, for a gap, is 0.

    First come its terms as a parent, the plainest first. Then its normal scores, ranks and raw
    values, the scales on which its noise as a node may be even.
    """
    from scipy.special import ndtr  # slow to import

    tally = column.tally
    found = np.zeros((TERMS + SCALES, tally.size))
    if column.levels.size < 2:
        return np.pad(found, ((0, 0), (0, 1)))
    if column.unordered:
        groups = folded(column, TERMS + 1)
        common = np.argsort(-np.bincount(groups, tally), kind="stable")[:-1]
        found[: common.size] = groups == common[:, None]
    else:
        scores, raw = both_scales(column)
        found[TERMS:] = scores, 12**0.5 * ndtr(scores), raw
        first, last = (
            (raw, scores) if np.average(raw * scores, weights=tally) > _TAME else (scores, raw)
        )
        waves = np.cos(np.outer([2, 1, 3, 4, 5, 6], np.pi * ndtr(first / _STRETCH)))
        found[:TERMS] = first, *waves, last
    found -= np.average(found, 1, tally)[:, None]
    return np.pad(found, ((0, 0), (0, 1)))


class Scorer:
    """Scores sets of a node's ``candidates``, each given as a bit mask over all the nodes.

    The ``columns`` have had their gaps filled. A family still needs some ``real`` rows in common.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        real: Sequence[Column],
        candidates: Sequence[Sequence[int]],
        launcher: Launcher,
    ) -> None:
        self._columns, self.candidates, self._launcher = columns, candidates, launcher
        self._known: list[dict[int, float]] = [{} for _ in columns]
        self._grams: dict[int, Any] = {}
        self._states = list(map(fewest_states, columns))
        self._present = [int.from_bytes(np.packbits(each.ranks != MISSING)) for each in real]
        self._edge_cost = math.log(max(len(columns) - 1, 2))
        """Prior odds of one to the number of other nodes keep noise from adding edges."""

    def scores(self, node: int, masks: Sequence[int]) -> list[float]:
        """Each less the score of no parents."""
        known = self._known[node]
        new = [mask for mask in masks if mask not in known]
        for start in range(0, len(new), _BATCH - 1):
            part = new[start : start + _BATCH - 1]
            sets = [[c for c in self.candidates[node] if mask >> c & 1] for mask in part]
            for mask, parents, gain in zip(
                part, sets, self._gains(node, sets).tolist(), strict=True
            ):
                possible = self._is_possible([node, *parents]) and gain > IMPOSSIBLE
                cost = self._edge_cost if possible else -IMPOSSIBLE
                known[mask] = max(gain, IMPOSSIBLE) - cost * len(parents)
        return [known[mask] for mask in masks]

    def _is_possible(self, family: list[int]) -> bool:
        shared = reduce(operator.and_, (self._present[each] for each in family)).bit_count()
        cells = math.prod(self._states[each] for each in family)
        return cells <= MAX_CELLS and shared >= MIN_ROWS * len(family)

    def _gains(self, node: int, sets: list[list[int]]) -> np.ndarray:
        column, gains = self._columns[node], np.full(len(sets), -np.inf)
        if column.levels.size < 2:
            return np.zeros(len(sets))
        if _is_counted(column):
            gains = self._counted(node, [[], *sets])
        if not column.unordered and column.levels.size >= _SCALE_LEVELS:
            regressed = self._regressed(node, [[], *sets])
            if _is_counted(column):
                tally = column.tally
                regressed = np.minimum(
                    regressed, -_MOST_EXPLAINED * tally @ np.log(tally / tally.sum())
                )
            gains = np.maximum(gains, regressed)
        return gains

    @cached_property
    def _lookups(self) -> list[np.ndarray]:
        return list(map(terms, self._columns))

    def _gram(self, node: int) -> Any:
        column, pool = self._columns[node], self.candidates[node]
        rows, size = (
            np.flatnonzero(column.ranks != MISSING),
            (MAX_CANDIDATES + 1) * TERMS + SCALES + 1,
        )
        total, ranks = np.zeros((size, size)), [self._columns[c].ranks for c in (*pool, node)]
        for start in range(0, rows.size, _ROWS):
            part, features = rows[start : start + _ROWS], np.zeros((size, _ROWS))
            values = [
                self._lookups[c].take(own[part], 1, mode="clip")
                for c, own in zip((*pool, node), ranks, strict=True)
            ]
            for place, each in enumerate(values[:-1]):
                features[place * TERMS :][:TERMS, : part.size] = each[:TERMS]
            features[-SCALES - 1 : -1, : part.size], features[-1, : part.size] = (
                values[-1][TERMS:],
                1,
            )
            total += np.asarray(self._launcher.call_whole(families.gram, features))
        centred = total[:-1, :-1] - np.outer(total[-1, :-1], total[-1, :-1]) / rows.size
        scales = self._lookups[node][TERMS:, :-1]
        stretch = [stretch_of(scales[[k, -1]], column.tally) for k in range(SCALES)]
        return self._launcher.put((centred, np.array([rows.size, *stretch])))

    def _regressed(self, node: int, sets: list[list[int]]) -> np.ndarray:
        if node not in self._grams:
            self._grams[node] = self._gram(node)
        width = next(size for size in (2, 4, 7, MAX_PARENTS) if size >= max(map(len, sets)))
        places = {each: place for place, each in enumerate(self.candidates[node])}
        batch = np.full((_BATCH, width), MAX_CANDIDATES, np.int32)
        for row, parents in zip(batch, sets, strict=False):
            row[: len(parents)] = [places[each] for each in parents]
        arguments = *self._grams[node], batch, np.int32(len(sets))
        found = np.asarray(
            self._launcher.call_whole(families.regressions, *arguments, chunk=self._chunk)
        )
        return np.asarray(found[1 : len(sets)] - found[0])

    @property
    def _chunk(self) -> int:
        return 2 if self._launcher.on_cpu else _BATCH

    @cached_property
    def _planes(self) -> tuple[Any, Any, list[int]]:
        """The last column has one level, and pads the sets."""
        codes, sizes = [], []
        for column in self._columns:
            groups = folded(column, _MOST_LEVELS if _is_counted(column) else _BINS)
            used, groups = np.unique(groups, return_inverse=True)
            codes.append(np.append(groups, used.size).take(column.ranks, mode="clip"))
            sizes.append((used.size, used.size + (not column.complete)))
        width = 4 if np.max(sizes) <= 4 else 8 if np.max(sizes) <= 8 else _MOST_LEVELS + 1
        planes = np.array([one_hot(each, width).T for each in (*codes, 0 * codes[0])])
        count, table = bucket(len(planes), 64), np.array([*sizes, (1, 1)], np.int32).T
        padded = pad(planes, (count, *planes.shape[1:])), pad(table, (2, count), 1)
        return *self._launcher.put(padded), table[1].tolist()

    def _counted(self, node: int, sets: list[list[int]]) -> np.ndarray:
        planes, table, sizes = self._planes
        needed = np.array(
            [min(math.prod(sizes[each] for each in parents), 2**30) for parents in sets]
        )
        found, buckets = np.full(len(sets), -np.inf), np.searchsorted(_STRATA, needed)
        for number, strata in enumerate(_STRATA):
            if (chosen := np.flatnonzero(buckets == number)).size:
                batch = np.full((_BATCH, strata.bit_length() - 1), len(self._columns), np.int32)
                for row, place in zip(batch, chosen.tolist(), strict=False):
                    parents = [each for each in sets[place] if sizes[each] > 1]
                    row[: len(parents)] = parents
                arguments = planes, table, np.int32(node), batch, np.int32(chosen.size)
                static = {
                    "strata": strata,
                    "operands": self._launcher.operands,
                    "chunk": self._chunk,
                }
                scores = self._launcher.call_whole(families.tables, *arguments, **static)
                found[chosen] = np.asarray(scores)[: chosen.size]
        return np.asarray(found[1:] - found[0])
