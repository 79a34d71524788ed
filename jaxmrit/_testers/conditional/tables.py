"""Discrete pairs given discrete conditions, with any mix of conditioning sets in one batch."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxmrit._base.options import DEFAULTS
from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import pad, search_inputs
from jaxmrit._devices.launcher import Launcher, read_back
from jaxmrit._devices.planes import one_hot
from jaxmrit._kernel.evidence import strata
from jaxmrit._kernel.evidence.products import SHAPES, TRENDS, Summary
from jaxmrit._kernel.spec import Spec
from jaxmrit._testers.conditional.conditions import repeats, strata_of
from jaxmrit._testers.conditional.features import is_discrete, level_features

_LEVELS, _STRATA = np.array([4, 8, 32]), np.array([16, 64, 256])
"""The padded sizes. Past them the tables are mostly empty, and residuals do as well."""
_BATCH_WORDS, _BATCH = 2**20, 256


def strata_planes(given: Sequence[Column]) -> np.ndarray | None:
    """The bit planes of the strata, or None if these conditions do not make a few exact ones."""
    codes = strata_of(given, given[0].rows)
    size = codes.max() + 1
    if not (1 < size <= _STRATA[-1] and (all(c.unordered for c in given) or repeats(codes))):
        return None
    return one_hot(codes, int(_STRATA[np.searchsorted(_STRATA, size)]))


class TableTester:
    """Tests those of ``columns`` that are ``suited``."""

    def __init__(self, columns: Sequence[Column], launcher: Launcher) -> None:
        self._columns, self._launcher = columns, launcher
        sizes = np.array([column.levels.size for column in columns])
        self.suited = np.array([c.levels.size <= _LEVELS[-1] and is_discrete(c) for c in columns])
        self._widths = _LEVELS[np.searchsorted(_LEVELS, sizes.clip(max=_LEVELS[-1]))]
        self._coded: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

    def _code(self, place: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        if (place, width) not in self._coded:
            column, kept = self._columns[place], TRENDS + min(width, SHAPES)
            features = pad(level_features(column)[:kept].T, (width, kept))
            self._coded[place, width] = one_hot(column.ranks, width), features
        return self._coded[place, width]

    def summaries(self, i: np.ndarray, j: np.ndarray, planes: Sequence[np.ndarray]) -> Summary:
        """Test ``(i[p], j[p])`` within the strata ``planes[p]``."""
        groups = defaultdict(list)
        for test, width in enumerate(np.maximum(self._widths[i], self._widths[j]).tolist()):
            groups[width, planes[test].shape].append(test)
        launcher, rows = self._launcher, self._columns[0].rows
        logfact = search_inputs(launcher, rows + int(_LEVELS[-1]) ** 2, Spec(), DEFAULTS)[0]
        slots: list[int] = []

        def dispatch() -> Iterator[Any]:
            for (width, (words, count)), tests in groups.items():
                size = int(np.clip(_BATCH_WORDS // (words * (count + 2 * width)), 1, _BATCH))
                chunk = max(1, min(size, launcher.operands.slot_cells // (count * width**2)))
                size *= len(launcher.devices)
                for start in range(0, len(tests), size):
                    some = tests[start : start + size]
                    x, y = ([self._code(k, width) for k in side[some].tolist()] for side in (i, j))
                    (x_words, x_scores), (y_words, y_scores) = (
                        zip(*s, strict=True) for s in (x, y)
                    )
                    parts = [planes[test] for test in some], x_words, y_words, x_scores, y_scores
                    batch = [pad(np.array(part), (size, *part[0].shape)) for part in parts]
                    slots.extend([*some, *[i.size] * (size - len(some))])
                    batch.append(np.arange(size) < len(some))
                    yield launcher.call(
                        strata.compare,
                        logfact,
                        tuple(batch),
                        operands=launcher.operands,
                        chunk=chunk,
                    )

        parts = read_back(dispatch())
        order = np.argsort(slots)[: i.size]
        found: Summary = jax.tree.map(lambda *each: np.concatenate(each)[order], *parts)
        return found
