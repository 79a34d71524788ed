"""One regression on the numeric conditions, shared by all the columns that have its rows."""

from collections.abc import Sequence
from operator import itemgetter

import jax
import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._base.haste import Haste
from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import pad
from jaxmrit._devices.launcher import Demand, Launcher, Shape, fetch
from jaxmrit._kernel.evidence.features import LOW_ORDER
from jaxmrit._kernel.regression import residuals as kernels
from jaxmrit._kernel.regression.index import SAMPLE
from jaxmrit._kernel.regression.ridge import Rows
from jaxmrit._testers.conditional.basis import MAX_NUMERIC, bases
from jaxmrit._testers.conditional.conditions import Conditions
from jaxmrit._testers.conditional.features import (
    both_scales,
    is_positive,
    log_scale,
    mean_log_slope,
)

_SMOOTHED_AT_ONCE = 16  # targets in one call of `kernels.remove_smooth`
_USUAL = 6  # conditions are padded to this many, unless there is one or there are more
_SHORT = 512
"""With `Haste.MANY_SETS`, a table of up to this many rows pads all its strata to one length."""
_BYTES_A_CELL = 4000
"""The memory for each row of a column being regressed, rounded up: benchmarks/compiled.py."""
_WORTH_A_NOTE = 2**27  # bytes: less than this is lost beside what the libraries take


def _padded_length(rows: int) -> int:
    return 320 if rows <= 320 else max(1024, 1 << (rows - 1).bit_length())


def columns_at_once(shape: Shape, rows: int) -> int:
    """Columns regressed together, a power of two: of 1,024 rows, up to 8 on a CPU, 128 on a GPU."""
    return max(1, 1 << (8 * shape.tile_size**2 // _padded_length(rows)).bit_length() >> 1)


def column_bytes(rows: int) -> int:
    return _BYTES_A_CELL * _padded_length(rows)


def regression_demand(rows: int) -> Demand:
    """The memory that a batch needs beyond its first column, which cannot be split to fit."""
    return Demand(0, lambda shape: (columns_at_once(shape, rows) - 1) * column_bytes(rows))


class Regression:
    """The designs for the rows ``part`` of ``conditions``, decomposed once, on the device."""

    def __init__(self, conditions: Conditions, part: np.ndarray, launcher: Launcher) -> None:
        self.part, self._launcher = part, launcher
        needed, limit = column_bytes(part.size), launcher.memory_limit
        if limit and needed > max(limit, _WORTH_A_NOTE):
            note(
                f"a regression on the conditions takes up to {needed / 1e6:,.0f} MB, which is past "
                "memory_limit and cannot be split; a random sample of the rows would take less"
            )
        numeric = [column.subset(part) for column in conditions.numeric]
        variables, self._logs = len(numeric), sum(map(is_positive, numeric)) > 1
        general, whole = launcher.haste >= Haste.MANY_SETS, conditions.strata.size
        self._length, self._has_three_scales = _padded_length(part.size), general or self._logs
        if general and whole <= _SHORT:
            self._length = min(_padded_length(whole), _SHORT)
        width = next(each for each in (1, _USUAL, MAX_NUMERIC)[general:] if each >= variables)
        z = np.stack([self._on_scales(column)[:, column.ranks] for column in numeric], 1)
        self._content = z[0].sum(0)
        _, strata, sizes = np.unique(
            conditions.strata[part], return_inverse=True, return_counts=True
        )
        rows = Rows(
            pad(1 / sizes[strata], (self._length,)),
            pad(strata.astype(np.int32), (self._length,)) if general or strata.any() else None,
        )
        z = pad(z, (len(z), width, self._length))
        self._designs = launcher.call_whole(
            kernels.prepare,
            z,
            rows,
            np.int32(variables),
            np.bool_(self._logs),
            bases(variables, width),
        )

    def remove(
        self,
        columns: Sequence[Column],
        features: Sequence[np.ndarray],
        discrete: bool,
        shape: Shape,
    ) -> list[kernels.Removed]:
        """Regress each column and its ``features[K, N]``. The residuals keep their padded rows."""
        launcher = self._launcher
        inputs = [self._inputs(*each, discrete) for each in zip(columns, features, strict=True)]
        kernel = kernels.remove_means if discrete else kernels.local_ranks
        size = columns_at_once(shape, self._length)
        if not launcher.profile.branches and len(columns) == 1:  # a GPU would work on the padding
            size = 1
        # One column fills a CPU's cache, and several at a time were measured to be no quicker.
        chunk = 1 if launcher.profile.branches else size
        batch = [np.arange(size) < len(columns)]
        batch += [pad(np.array(each), (size, *each[0].shape)) for each in zip(*inputs, strict=True)]
        static = {"chunk": chunk, "profile": launcher.profile}
        found = fetch(launcher.call_whole(kernel, self._designs, tuple(batch), **static))
        return [jax.tree.map(itemgetter(index), found) for index in range(len(columns))]

    def smooth(self, targets: np.ndarray) -> np.ndarray:
        """The residuals of ``targets[K, N]`` from `kernels.remove_smooth`."""
        found = []
        for start in range(0, len(targets), _SMOOTHED_AT_ONCE):
            some = targets[start : start + _SMOOTHED_AT_ONCE].astype(float)
            some = pad(some, (_SMOOTHED_AT_ONCE, self._length))
            left = fetch(self._launcher.call_whole(kernels.remove_smooth, self._designs, some))
            found.append(left[:, : self.part.size].astype(targets.dtype))
        return np.concatenate(found)[: len(targets)]

    def _inputs(self, column: Column, features: np.ndarray, discrete: bool) -> list[np.ndarray]:
        sample = np.arange(min(SAMPLE, self._length), dtype=np.int32)
        if column.rows > SAMPLE:  # picked by what the rows hold, so their order plays no part
            keys = (self._content + np.pi * features.sum(0)) * 997 % 1
            sample[:] = np.argpartition(keys, SAMPLE)[:SAMPLE]
        features = pad(features, (len(features), self._length))
        if discrete:
            return [features, sample]
        scales = self._on_scales(column)
        by_row = pad(scales[:, column.ranks], (len(scales), self._length))
        log_slopes = [mean_log_slope(scales[[0, k]], column.tally) for k in range(1, len(scales))]
        return [features[LOW_ORDER:], sample, by_row, np.array(log_slopes)]

    def _on_scales(self, column: Column) -> np.ndarray:
        """``[S, levels]``: `both_scales`, and perhaps logarithms, or in their place raw values.

        Logarithms count if two or more conditions are positive. A product or a ratio of those is a
        curve along one direction of their logarithms.
        """
        both = both_scales(column)
        if not self._has_three_scales:
            return both
        return np.vstack(
            [both, log_scale(column) if self._logs and is_positive(column) else both[1]]
        )
