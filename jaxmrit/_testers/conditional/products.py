"""Pairs of regressed columns, tested by the products of their residuals."""

from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import jax
import numpy as np

from jaxmrit._base.haste import Haste
from jaxmrit._base.threads import Once
from jaxmrit._data.columns import Column
from jaxmrit._data.encode import MAX_LEVELS
from jaxmrit._devices.batches import bucket, pad
from jaxmrit._devices.launcher import Launcher
from jaxmrit._devices.pairs import Batch, DeviceColumns, Test, run_pairs
from jaxmrit._devices.tiling import Tiling
from jaxmrit._kernel.evidence import confounding, levels, products
from jaxmrit._kernel.evidence.features import FEATURES, HIGH_ORDER, LOW_ORDER, Summary
from jaxmrit._kernel.evidence.rows import Stored
from jaxmrit._kernel.evidence.terms import FLAT, Mixture, merged
from jaxmrit._testers.conditional.conditions import Conditions, slicings
from jaxmrit._testers.conditional.features import NARROW
from jaxmrit._testers.conditional.neighbours import nearest_rows, neighbour_means, outer_rows
from jaxmrit._testers.conditional.residuals import Residual
from jaxmrit._testers.conditional.stored import demand, in_runs, listed_chunk, stored_columns

# Tuned against benchmarks/conditional.py.
_TILING = Tiling(0.06, spare=False)
"""A listed pair takes a CPU about as long as sixteen in a tile."""
_TILED_RUN = 4096
"""A run of this many pairs has the kernels for tiles, so its small edge blocks use them too."""
_DECISIVE = 0.25
"""Above about this p-value a group of products keeps its rough one: exact takes 10x as long."""
_FEW_LEVELS = 64
"""The smaller of the two sizes that the levels of a large category are padded to."""
_USUAL_SLICES, _USUAL_WAYS = 64, 16
"""Room for the slices of about six conditions, so that many sets share a kernel."""
_MANY_NARROW = 512
"""If a table starts with this many columns of `NARROW` features, they repay more compiles."""


class ProductTester:
    """Tests pairs of ``columns`` by their ``residuals``. ``conditions`` cover just ``rows``."""

    def __init__(
        self,
        columns: Sequence[Column],
        residuals: Sequence[Residual],
        conditions: Conditions,
        rows: np.ndarray,
        launcher: Launcher,
    ) -> None:
        self._columns, self._residuals, self._launcher = columns, residuals, launcher
        self._conditions, self._rows = conditions, rows
        self._slices = self._slice()
        self._nearest: Once[np.ndarray] = Once()
        self._outer: Once[Any] = Once()
        sizes = np.array([len(each.levels.values) if each.levels else 0 for each in residuals])
        self._large = sizes > 0
        self._width = _FEW_LEVELS if sizes.max() <= _FEW_LEVELS else MAX_LEVELS
        every, large = range(len(columns)), np.flatnonzero(self._large).tolist()
        held = partial(stored_columns, columns=columns, launcher=launcher)
        self._features = held(every, self._own, FEATURES + 1)
        wide = (k for k in every if residuals[k].stored.values[NARROW:-1].any())
        narrow = next(wide, len(columns))
        narrow -= narrow % (_MANY_NARROW // 4)  # so that no tile is part narrow and part wide
        self._narrow = held(range(narrow), self._cut, NARROW + 1)
        self._levels = held(large, self._by_level, self._width)
        self._nearby = held(every, self._with_neighbours, 2 * LOW_ORDER)

    def summaries(
        self, i: np.ndarray, j: np.ndarray, others: Mixture, bounded: np.ndarray
    ) -> tuple[Summary, np.ndarray]:
        """Each pair's `Summary`, with its terms of evidence added to the ``others`` that it has.

        The groups of products add nothing for a pair that is ``bounded``. The second result has,
        for each of those, the most evidence that they could add.
        """
        slices = self._slices.way.size
        sizes = 2 * (FEATURES + 1) + slices, 4 * (FEATURES + 1) ** 2 + 6 * slices
        found = self._by_width(products.compare, (i, j), sizes, self._slices, tiled=True)
        summary = found.summary._replace(terms=merged(found.summary.terms, others, np))
        for category, other in ((i, j), (j, i)):
            summary = self._with_levels(summary, category, other)
        rough = found.rough._replace(
            log_evidence=np.where(bounded, -np.inf, found.rough.log_evidence),
            rate=np.where(bounded, np.inf, found.rough.rate),
        )
        grouped = self._grouped(i, j, found._replace(rough=rough), summary.terms)
        most = found.groups.squares[bounded] * (found.groups.masses[bounded] > 0) / 2
        return summary._replace(terms=merged(summary.terms, grouped, np)), most.max(1)

    def confounded(self, i: np.ndarray, j: np.ndarray, n: np.ndarray) -> np.ndarray:
        sizes, held = (8 * LOW_ORDER, 32 * LOW_ORDER**2), (self._nearby, self._nearby)
        outer = self._outer.get(lambda: self._send(outer_rows(self._conditions), fill=0))
        found: np.ndarray = self._run(
            confounding.confounded, (i, j, n), sizes, outer, held=held, tiled=True
        )
        return found

    def _grouped(self, i: Any, j: Any, found: products.Compared, others: Mixture) -> Mixture:
        """The terms for groups of products, with exact covariance where they decide the p-value."""
        grouped, (masses, squares) = found.rough, found.groups
        decides = grouped.rate < np.minimum(
            others.rate, _DECISIVE / (grouped.mass + others.mass + FLAT)
        )
        if not decides.any():
            return grouped
        pairs = tuple(each[decides] for each in (i, j, masses, squares, found.summary.n))
        exact = self._by_width(products.exact_groups, pairs, (FEATURES**2, HIGH_ORDER**4))
        return Mixture._make(_replaced(grouped, decides, exact))

    def _with_levels(self, summary: Summary, category: np.ndarray, other: np.ndarray) -> Summary:
        """Add terms for the single levels of a large category, since its features merge levels."""
        chosen = self._large[category] & summary.testable
        if not chosen.any():
            return summary
        pairs = np.searchsorted(self._levels.columns, category[chosen]), other[chosen]
        sizes = self._width + FEATURES**2, 4 * self._width * FEATURES**2
        terms, explained = self._run(
            levels.compare, pairs, sizes, held=(self._levels, self._features)
        )
        terms = merged(Mixture._make(each[chosen] for each in summary.terms), terms, np)
        shared = np.maximum(summary.shared[chosen], explained)
        return summary._replace(
            terms=_replaced(summary.terms, chosen, terms),
            shared=_replaced(summary.shared, chosen, shared),
        )

    def _by_width(self, kernel: Any, pairs: tuple[np.ndarray, ...], *rest: Any, **how: Any) -> Any:
        """`_run`, on fewer features of the narrow columns at the start: of x, or of both."""
        many = len(self._narrow.columns) * (len(self._narrow.columns) >= _MANY_NARROW)
        narrow = (pairs[0] < many) * (1 + (pairs[1] < many))
        sides, parts = (self._features, self._features, self._narrow, self._narrow), []
        for count in np.flatnonzero(np.bincount(narrow)):
            some, held = (
                tuple(each[narrow == count] for each in pairs),
                (sides[count + 1], sides[count]),
            )
            parts.append(self._run(kernel, some, *rest, held=held, **how))
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.argsort(narrow, kind="stable"))
        return jax.tree.map(lambda *each: np.concatenate(each)[order], *parts)

    def _run(
        self,
        kernel: Any,
        pairs: tuple[np.ndarray, ...],
        sizes: tuple[int, int],
        *shared: Any,
        held: tuple[DeviceColumns, DeviceColumns],
        tiled: bool = False,
    ) -> Any:
        """Run on ``pairs`` a kernel that uses `over_rows`. ``sizes`` are those `demand` takes."""
        launcher = self._launcher

        def dispatch(batch: Batch) -> Any:
            chunk = listed_chunk(launcher, batch.shape)
            return launcher.call(kernel, (batch.x, batch.y, *shared), batch.pairs, chunk=chunk)

        tiling = _TILING._replace(spare=launcher.load.pairs >= _TILED_RUN)
        test = Test(dispatch, demand(launcher, *sizes, tiled), tiling if tiled else None)
        return run_pairs(launcher, test, held, pairs)

    def _own(self, index: int) -> Stored:
        return self._residuals[index].stored

    def _cut(self, index: int) -> Stored:
        values, stats = self._own(index)
        moments = jax.tree.map(lambda each: each[:NARROW], stats.moments)
        return Stored(values[[*range(NARROW), -1]], stats._replace(moments=moments))

    def _by_level(self, index: int) -> Stored:
        values, free = cast(Stored, self._residuals[index].levels)
        return Stored(pad(values, (self._width, values.shape[1])), free)

    def _with_neighbours(self, index: int) -> Stored:
        nearest = self._nearest.get(lambda: nearest_rows(self._conditions))
        values = np.zeros((2 * LOW_ORDER, self._columns[0].rows), np.float32)
        values[:LOW_ORDER] = self._own(index).values[:LOW_ORDER]
        values[LOW_ORDER:, self._rows] = neighbour_means(values[:LOW_ORDER, self._rows], nearest)
        return Stored(values, self._own(index).stats.gridded)

    def _slice(self) -> products.Slices:
        """The `slicings` on the device, padded to a few sizes, since each is another compile."""
        labels, way, masses = slicings(self._conditions)
        size = bucket(way.size, 8) if way.size > 24 else 8 if way.size <= 8 else 24
        ways = 2 if masses.size <= 2 else bucket(masses.size, 8)
        if self._launcher.haste >= Haste.MANY_SETS:
            size, ways = max(size, _USUAL_SLICES), max(ways, _USUAL_WAYS)
        labels = self._send(pad(labels.astype(np.int32), (ways, self._rows.size), -1), fill=-1)
        return products.Slices(
            labels, *self._launcher.put((pad(way, (size,)), pad(masses, (ways,))))
        )

    def _send(self, values: np.ndarray, fill: int) -> Any:
        """Put ``values[R, N]`` on the device `in_runs`, with ``fill`` at gaps in conditions."""
        everywhere = np.full((len(values), self._columns[0].rows), fill, values.dtype)
        everywhere[:, self._rows] = values
        return self._launcher.put(in_runs(everywhere, fill))


def _replaced(arrays: Any, where: np.ndarray, values: Any) -> Any:
    def replace(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        old = old.copy()
        old[where] = new
        return old

    return jax.tree.map(replace, arrays, values)
