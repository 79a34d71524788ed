"""The one way in which pairs of columns are tested in batches, whatever the test."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmrit._base.threads import Once
from jaxmrit._devices.launcher import Demand, Launcher, Shape, read_back
from jaxmrit._devices.tiling import Tiling, beside, listed, tiled


class DeviceColumns:
    """Columns that ``send`` puts on the devices, ``room`` at most at a time: once if all fit."""

    def __init__(self, columns: Sequence[Any], room: int, send: Callable[[Any], Any]) -> None:
        self.columns, self.room, self._send = columns, max(1, room), send
        self._sent: Once[Any] = Once()

    def sent(self) -> Any:
        return self._sent.get(lambda: self._send(self.columns))

    def only(self, indices: np.ndarray) -> tuple["DeviceColumns", np.ndarray]:
        """These columns, cut down to those at ``indices`` unless all fit, and the new indices."""
        if len(self.columns) <= self.room:
            return self, indices
        used, indices = np.unique(indices, return_inverse=True)
        some = [self.columns[index] for index in used]
        return DeviceColumns(some, self.room, self._send), indices


class Batch(NamedTuple):
    x: Any
    """The x columns on the devices, from `DeviceColumns.sent`. ``y`` holds the y columns."""
    y: Any
    pairs: tuple[np.ndarray, ...]
    """``i``, ``j`` and ``live`` as in `tiling.Batches`, then any other per-pair arrays."""
    shape: Shape
    tiled: bool


class Test(NamedTuple):
    dispatch: Callable[[Batch], Any]
    """Starts the kernels, and gives a tree of arrays with an entry for each pair of the batch."""
    demand: Demand
    tiling: Tiling | None = None
    """When to pack the pairs into tiles. None for a test that takes only lists of pairs."""


def run_pairs(
    launcher: Launcher,
    test: Test,
    columns: tuple[DeviceColumns, DeviceColumns],
    pairs: tuple[np.ndarray, ...],
    small: bool = False,
) -> Any:
    """The results of ``test``, within the memory limit, in the order of ``pairs``.

    ``pairs`` are indices of x and y columns, then any other arrays with an entry for each pair.
    ``small`` asks for the batches that suit a few pairs.
    """
    (x, i), (y, j) = map(DeviceColumns.only, columns, pairs)
    if len(x.columns) > x.room or len(y.columns) > y.room:
        halves = zip(*(np.array_split(each, 2) for each in pairs), strict=True)
        return _joined([run_pairs(launcher, test, columns, half, small) for half in halves])
    devices = len(launcher.devices)

    def work(shape: Shape) -> Any:
        tiles = test.tiling and tiled(i, j, shape, devices, test.tiling)
        batches, slots = tiles or listed(i, j, shape.tile_size, devices)
        brought = [beside(each, batches, slots) for each in pairs[2:]]
        dispatched = (
            test.dispatch(Batch(x.sent(), y.sent(), batch, shape, bool(tiles)))
            for batch in zip(*batches, *brought, strict=True)
        )
        return jax.tree.map(lambda values: values[slots], _joined(read_back(dispatched)))

    return launcher.shrinking(work, test.demand, i.size, small)


def _joined(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *each: np.concatenate(each), *parts)
