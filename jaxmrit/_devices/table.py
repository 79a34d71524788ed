"""Pairs of columns, dealt into batches of fixed shape and tested on the devices."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._base.threads import Once
from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import search_inputs
from jaxmrit._devices.launcher import Launcher, Shape, read_back
from jaxmrit._devices.planes import plane_bytes, planes
from jaxmrit._kernel.counting.tables import count_pairs
from jaxmrit._kernel.search.pair import Found, evaluate
from jaxmrit._kernel.spec import WORD, Spec

_TILE_SHARE = 0.2
"""With fewer of their pairs wanted, tiles cost more than counting pair by pair."""
Keep = Callable[[Found], dict[str, Any]]
"""Picks what is read back from a batch."""


class Side:
    """Columns at one width. They are sent to the devices once, if they fit there together."""

    def __init__(
        self, columns: Sequence[Column], width: int, options: Options, launcher: Launcher
    ) -> None:
        self.columns, self._width, self._options, self._launcher = columns, width, options, launcher
        self.room = max(1, launcher.column_budget(columns) // plane_bytes(columns[0].rows, width))
        """How many columns fit."""
        self._planes: Once[Any] = Once()

    def planes(self) -> Any:
        return self._planes.get(
            lambda: self._launcher.put(planes(self.columns, self._width, self._options))
        )

    def only(self, places: np.ndarray) -> tuple["Side", np.ndarray]:
        """A side that holds the columns at ``places``, and where it has them."""
        if len(self.columns) <= self.room:
            return self, places
        used, places = np.unique(places, return_inverse=True)
        columns = [self.columns[place] for place in used]
        side = Side(columns, self._width, self._options, self._launcher)
        side.room = self.room
        return side, places


class _Batch(NamedTuple):
    i: np.ndarray
    j: np.ndarray
    live: np.ndarray


def _listed(i: np.ndarray, j: np.ndarray, side: int, devices: int) -> tuple[_Batch, np.ndarray]:
    """The batches along a first axis, and the place of each pair in them."""
    size, slots = side * side * devices, np.arange(i.size)
    if devices > 1:  # dealt out in turn, so that a short batch still keeps every device busy
        turn = slots % size
        slots += turn % devices * side * side + turn // devices - turn
    whole = np.zeros((3, -(-i.size // size) * size), np.int32)
    whole[0, slots], whole[1, slots], whole[2, slots] = i, j, 1
    a, b, live = whole.reshape(3, -1, size)
    return _Batch(a, b, live > 0), slots


def _tiled(i: np.ndarray, j: np.ndarray, side: int, devices: int) -> tuple[_Batch, np.ndarray]:
    """The same with one tile to each device."""
    (top, a), (left, b) = (np.divmod(k - k.min(), side) for k in (i, j))
    across = int(left.max()) + 1
    tiles, tile = np.unique(top.astype(np.int64) * across + left, return_inverse=True)
    if i.size < _TILE_SHARE * side * side * tiles.size or side == 1:
        return _listed(i, j, side, devices)
    tiles = np.resize(tiles, -(-tiles.size // devices) * devices)
    slots, live = (tile * side + a) * side + b, np.zeros(tiles.size * side * side, bool)
    live[slots] = True
    a, b = (
        np.minimum(k.min() + start[:, None] * side + np.arange(side), k.max()).astype(np.int32)
        for k, start in zip((i, j), np.divmod(tiles, across), strict=True)
    )
    return _Batch(*(each.reshape(tiles.size // devices, -1) for each in (a, b, live))), slots


def run_pairs(
    sides: tuple[Side, Side],
    pairs: tuple[np.ndarray, np.ndarray],
    spec: Spec,
    options: Options,
    launcher: Launcher,
    keep: Keep,
) -> dict[str, Any]:
    """What ``keep`` picks for each pair, and ``"coarse"`` from `count_pairs`."""
    (x, i), (y, j) = map(Side.only, sides, pairs)
    if any(len(side.columns) > side.room for side in (x, y)):
        halves = zip(np.array_split(pairs[0], 2), np.array_split(pairs[1], 2), strict=True)
        return _joined([run_pairs(sides, half, spec, options, launcher, keep) for half in halves])
    rows, operands = x.columns[0].rows, launcher.operands
    columns = x.planes(), y.planes(), np.int32(-(-rows // WORD))
    shared, dense = search_inputs(launcher, rows, spec, options), spec.engine == "dense"

    def dispatch(batches: _Batch, shape: Shape) -> Iterator[dict[str, Any]]:
        for batch in zip(*batches, strict=True):
            tables, coarse = launcher.call(
                count_pairs, columns, batch, operands=operands, chunk=shape.row_chunk, rows=dense
            )
            found = launcher.call(
                evaluate,
                shared,
                (tables, batch[2]),
                spec=spec,
                operands=operands,
                chunk=shape.chunk,
            )
            yield keep(found) | {"coarse": coarse}

    def work(shape: Shape) -> dict[str, Any]:
        deal = _listed if operands.packed else _tiled
        batches, slots = deal(i, j, shape.side, len(launcher.devices))
        found = _joined(read_back(dispatch(batches, shape)))
        return {name: values[slots] for name, values in found.items()}

    return launcher.shrinking(work, spec, rows)


def _joined(parts: list[dict[str, Any]]) -> dict[str, Any]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
