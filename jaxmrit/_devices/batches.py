"""Pairs and simulated tables, packed into batches of fixed shape for the kernels."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._base.options import Options
from jaxmrit._base.threads import Once
from jaxmrit._data.columns import Column
from jaxmrit._devices.launcher import Launcher, Shape, read_back
from jaxmrit._kernel.counting import tables
from jaxmrit._kernel.evidence.dirichlet import log_factorials
from jaxmrit._kernel.scope import kernel_scope
from jaxmrit._kernel.search.loop import Found, search, table_size
from jaxmrit._kernel.spec import Settings, Spec

_TILE_SHARE = 0.2
"""A tile with fewer of its pairs wanted is cheaper to count pair by pair."""


def bucket(size: int, smallest: int) -> int:
    """Round up to ``smallest`` times 1, 1.5, 2, 3, 4, 6, ..., so that shapes repeat."""
    while 2 * smallest < size:
        smallest *= 2
    return next(s for s in (smallest, smallest + smallest // 2, 2 * smallest) if s >= size)


def padded_rows(rows: int) -> int:
    """Padding rows are never multiplied, so the small buckets can be far apart."""
    return 1536 if rows <= 1536 else 7168 if rows <= 7168 else bucket(rows, 14336)


@lru_cache(maxsize=4)
def _log_factorials(size: int, where: Any) -> jax.Array:
    with kernel_scope():
        table: jax.Array = jax.device_put(log_factorials(size), where)
        return table


def search_inputs(launcher: Launcher, rows: int, spec: Spec, options: Options) -> Any:
    size = max(2**17, 1 << table_size(rows, spec).bit_length())
    settings = Settings(np.float64(options.log_odds), np.float64(options.tol))
    return _log_factorials(size, launcher.everywhere), settings


def pad(values: np.ndarray, shape: tuple[int, ...], fill: int = 0) -> np.ndarray:
    padded = np.full(shape, fill, values.dtype)
    padded[tuple(map(slice, values.shape))] = values
    return padded


def search_cells(launcher: Launcher, cells: np.ndarray, spec: Spec, options: Options) -> np.ndarray:
    """The log Bayes factors of the count tables ``cells[P, Bx, By]``."""
    rows = int(cells.sum((1, 2)).max())
    shared = search_inputs(launcher, rows, spec, options)

    def dispatch(shape: Shape) -> Iterator[jax.Array]:
        size = shape.side**2 * len(launcher.devices)
        for start in range(0, len(cells), size):
            part = cells[start : start + size]
            pairs = launcher.call(
                tables.accumulate, (), launcher.split(pad(part, (size, *spec.bins)))
            )
            batch = pairs, np.arange(size) < len(part)
            yield launcher.call(
                search, shared, batch, spec=spec, chunk=shape.chunk
            ).log_bayes_factor

    found = launcher.shrinking(lambda shape: read_back(dispatch(shape)), spec, padded_rows(0))
    return np.concatenate(found)[: len(cells)]


class DeviceTable:
    """Columns that have been sent to the devices, once, and searches of their pairs."""

    def __init__(self, columns: Sequence[Column], options: Options, launcher: Launcher) -> None:
        self._options, self._launcher = options, launcher
        self._rows = columns[0].ranks.size
        rows = padded_rows(self._rows)
        smallest = 768 if rows <= 1536 else 192 if rows <= 7168 else 8
        shape = 2 if len(columns) <= 2 else bucket(len(columns), smallest), rows

        ranks = np.full(shape, MISSING, np.int32)
        values = np.zeros(shape) if options.rules.weighs_gaps else None
        self._tileable = np.zeros(shape[0], bool)
        for place, column in enumerate(columns):
            ranks[place, : self._rows] = column.ranks
            self._tileable[place] = column.complete and not column.unordered
            if values is not None:
                values[place, : column.levels.size] = column.spacing()
        self._ranks, self._values = launcher.put((ranks, values))
        self._thresholds: Once[jax.Array] = Once()

    def search(self, i: np.ndarray, j: np.ndarray, spec: Spec, detail: bool) -> Found:
        """Search the pairs ``(i[p], j[p])``. Cuts and traces are read back only for ``detail``."""
        shared = search_inputs(self._launcher, self._rows, spec, self._options)

        def work(shape: Shape) -> Found:
            slots = np.empty(i.size, np.intp)

            def dispatch() -> Iterator[Found]:
                for number, (count, members, places) in enumerate(self._plan(i, j, spec, shape)):
                    live = np.zeros(shape.side**2 * len(self._launcher.devices), bool)
                    live[places] = True
                    slots[members] = number * live.size + places
                    found = self._launcher.call(
                        search, shared, (count(live), live), spec=spec, chunk=shape.chunk
                    )
                    yield found if detail else found._replace(cuts=None, trace=None)

            parts = read_back(dispatch())
            whole: Found = jax.tree.map(lambda *arrays: np.concatenate(arrays)[slots], *parts)
            return whole

        return self._launcher.shrinking(work, spec, self._ranks.shape[1])

    def _plan(
        self, i: np.ndarray, j: np.ndarray, spec: Spec, shape: Shape
    ) -> Iterator[tuple[Callable[[np.ndarray], tables.Pair], np.ndarray, np.ndarray]]:
        """Each batch: how to count its tables, which pairs it holds, and at which places."""
        side, devices = shape.side, len(self._launcher.devices)
        tiles, rest = self._tiles(i, j, spec, side)
        for start in range(0, len(tiles), devices):
            yield self._tile_batch(tiles[start : start + devices], i, j, side)

        limit = min(self._options.most_candidates, max(spec.bins))
        candidates = np.array(
            [b - 1 if f else min(b - 1, limit) for b, f in zip(spec.bins, spec.fixed, strict=True)],
            np.int32,
        )
        shared = self._ranks, self._values, np.int32(self._rows), candidates
        for start in range(0, rest.size, side * side * devices):
            members = rest[start : start + side * side * devices]
            # Dealt out in turn, so that a short batch still keeps every device busy.
            turn = np.arange(members.size)
            places = turn % devices * side * side + turn // devices
            columns = np.zeros((2, side * side * devices), np.int32)
            columns[:, places] = i[members], j[members]

            def count(live: np.ndarray, columns: np.ndarray = columns) -> Any:
                return self._launcher.call(
                    tables.count_listed, shared, (*columns, live), spec=spec, chunk=shape.row_chunk
                )

            yield count, members, places

    def _tiles(
        self, i: np.ndarray, j: np.ndarray, spec: Spec, side: int
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Group the pairs that can share one large multiply, and list the rest."""
        tiled = np.zeros(i.size, bool)
        tiles = []
        if spec == Spec(max_steps=spec.max_steps) and self._options.most_candidates < spec.bins[0]:
            able = np.flatnonzero(self._tileable[i] & self._tileable[j])
            rows, columns = (np.unique(k[able], return_inverse=True)[1] // side for k in (i, j))
            key = rows * (columns.max(initial=0) + 1) + columns
            order = np.argsort(key, kind="stable")
            groups = np.split(able[order], np.flatnonzero(np.diff(key[order])) + 1)
            # On a short table a few thin tiles cost less than compiling the other kernel.
            least = _TILE_SHARE * side * side
            few = len(groups) <= 8 or able.size >= least * len(groups)
            if few and self._rows <= 7168 and self._ranks.shape[0] > 2:
                least = 1
            tiles = [group for group in groups if group.size >= least]
            for group in tiles:
                tiled[group] = True
        return tiles, np.flatnonzero(~tiled)

    def _tile_batch(
        self, tiles: list[np.ndarray], i: np.ndarray, j: np.ndarray, side: int
    ) -> tuple[Callable[[np.ndarray], tables.Pair], np.ndarray, np.ndarray]:
        columns = np.zeros((2, len(self._launcher.devices), side), np.int32)
        places = []
        for device, members in enumerate(tiles):
            (rows, a), (across, b) = (np.unique(k[members], return_inverse=True) for k in (i, j))
            columns[0, device, : rows.size], columns[1, device, : across.size] = rows, across
            places.append((device * side + a) * side + b)

        def count(live: np.ndarray) -> Any:
            shared = self._ranks, self._thresholds.get(self._bin_columns), np.int32(self._rows)
            return self._launcher.call(tables.count_tile, shared, tuple(columns.reshape(2, -1)))

        return count, np.concatenate(tiles), np.concatenate(places)

    def _bin_columns(self) -> Any:
        candidates = np.int32(self._options.most_candidates)
        arguments = self._ranks, self._tileable, candidates
        return self._launcher.call_whole(tables.column_thresholds, *arguments, bins=Spec().bins[0])
