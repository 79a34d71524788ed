"""Discrete pairs given discrete conditions, with any mix of conditioning sets in one batch."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxmrit._base.options import DEFAULTS
from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import bucket, pad, search_inputs
from jaxmrit._devices.launcher import Demand, Launcher, Shape
from jaxmrit._devices.pairs import Batch, DeviceColumns, Test, run_pairs
from jaxmrit._devices.planes import one_hot, padded_words
from jaxmrit._kernel.evidence import strata
from jaxmrit._kernel.evidence.features import HIGH_ORDER, LOW_ORDER, Summary
from jaxmrit._kernel.spec import LONG_SPAN, SPAN, WORD, Spec
from jaxmrit._testers.conditional.conditions import are_added, repeats, strata_of
from jaxmrit._testers.conditional.features import is_discrete, level_features

_LEVELS, _STRATA = np.array([4, 8, 32]), np.array([16, 64, 256])
"""Padded numbers of levels and strata. Past them tables are mostly empty; residuals do as well."""
_FEWEST_WORDS = 2**16
"""Columns, and sets of strata, are padded to this many words so that requests share kernels."""


def strata_planes(given: Sequence[Column]) -> np.ndarray | None:
    """A packed bit mask of each stratum's rows, or None unless there are 2 to 256 exact strata."""
    if any(not c.unordered and c.levels.size > _LEVELS[-1] for c in given):
        return None
    if are_added([column for column in given if column.unordered]):
        return None
    codes = strata_of(given, given[0].rows)
    size = codes.max() + 1
    if not (1 < size <= _STRATA[-1] and (all(c.unordered for c in given) or repeats(codes))):
        return None
    return one_hot(codes, int(_STRATA[np.searchsorted(_STRATA, size)]))


class TableTester:
    """Tests by count tables within strata. Discrete columns with few levels are ``suited``."""

    def __init__(self, columns: Sequence[Column], launcher: Launcher) -> None:
        self._columns, self._launcher = columns, launcher
        sizes = np.array([column.levels.size for column in columns])
        # An ordered column of more than HIGH_ORDER levels goes by the products of its residuals
        # instead, which see as much and are far quicker.
        most = np.where([column.unordered for column in columns], _LEVELS[-1], HIGH_ORDER)
        self.suited = (sizes <= most) & [is_discrete(column) for column in columns]
        self._widths = _LEVELS[np.searchsorted(_LEVELS, sizes.clip(max=_LEVELS[-1]))]
        self._held: dict[int, DeviceColumns] = {}

    def summaries(
        self, i: np.ndarray, j: np.ndarray, planes: Sequence[np.ndarray], sets: np.ndarray
    ) -> Summary:
        """Test ``(i[p], j[p])`` within the strata ``planes[sets[p]]``."""
        widths = np.maximum(self._widths[i], self._widths[j])
        counts = np.array([each.shape[1] for each in planes])[sets]
        kinds = defaultdict(list)
        for test, kind in enumerate(zip(widths.tolist(), counts.tolist(), strict=True)):
            kinds[kind].append(test)
        parts = []
        for (width, _), tests in kinds.items():
            used, indices = np.unique(sets[tests], return_inverse=True)
            held = self._on_device(width)
            pairs = (np.searchsorted(held.columns, k[tests]).astype(np.int32) for k in (i, j))
            within = self._test(width, _stacked([planes[each] for each in used]))
            parts.append(run_pairs(self._launcher, within, (held, held), (*pairs, indices)))
        order = np.argsort(np.concatenate(list(kinds.values())))
        return jax.tree.map(lambda *each: np.concatenate(each)[order], *parts)

    def _on_device(self, width: int) -> DeviceColumns:
        """The suited columns that fit this width, by their indices."""
        launcher, kept = self._launcher, LOW_ORDER + min(width, HIGH_ORDER)

        def send(indices: Sequence[int]) -> Any:
            columns = [self._columns[index] for index in indices]
            words = _stacked([one_hot(column.ranks, width) for column in columns])
            features = [
                pad(level_features(column, True)[:kept].T, (width, kept)) for column in columns
            ]
            return launcher.put((words, pad(np.array(features), (len(words), width, kept))))

        if width not in self._held:
            each = 8 * width * (padded_words(self._columns[0].rows) + kept)
            indices = np.flatnonzero(self.suited & (self._widths <= width)).tolist()
            room = launcher.column_budget(self._columns) // each
            self._held.setdefault(width, DeviceColumns(indices, room, send))
        return self._held[width]

    def _test(self, width: int, planes: np.ndarray) -> Test:
        launcher, rows, (_, words, count) = self._launcher, self._columns[0].rows, planes.shape
        logfact = search_inputs(launcher, rows + int(_LEVELS[-1]) ** 2, Spec(), DEFAULTS)[0]
        sent, profile, cells = launcher.put(planes), launcher.profile, count * width**2

        def dispatch(batch: Batch) -> Any:
            shared, chunk = (batch.x, batch.y, sent, logfact), batch.shape.chunks.slots
            return launcher.call(strata.compare, shared, batch.pairs, profile=profile, chunk=chunk)

        def memory(shape: Shape) -> int:
            """The bytes for a cell and a row are XLA's, rounded up: benchmarks/compiled.py."""
            counting = (count + width**2) * (
                8 * SPAN if profile.packed else 3 * min(rows, LONG_SPAN * WORD)
            )
            judging = 64 * cells + 8 * (count * (LOW_ORDER + HIGH_ORDER) ** 2 + HIGH_ORDER**4) * 4
            each = 8 * words * (count + 2 * width) + counting + judging
            return 256 * shape.tile_size**2 + shape.chunks.slots * each

        return Test(dispatch, Demand(cells, memory, "use fewer levels"))


def _stacked(planes: list[np.ndarray]) -> np.ndarray:
    fewest = max(1, 1 << (_FEWEST_WORDS // planes[0].size).bit_length() >> 1)
    return pad(np.array(planes), (bucket(len(planes), fewest), *planes[0].shape))
