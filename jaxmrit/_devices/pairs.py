"""The one way in which pairs of columns are tested in batches, whatever the test."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmrit._base.threads import Once
from jaxmrit._devices import dealing
from jaxmrit._devices.launcher import Demand, Launcher, Shape, read_back


class Side:
    """Columns in any form. ``send`` puts them on the devices, once if ``room`` holds them all."""

    def __init__(self, columns: Sequence[Any], room: int, send: Callable[[Any], Any]) -> None:
        self.columns, self.room, self._send = columns, max(1, room), send
        self._sent: Once[Any] = Once()

    def sent(self) -> Any:
        return self._sent.get(lambda: self._send(self.columns))

    def only(self, places: np.ndarray) -> tuple["Side", np.ndarray]:
        """A side that holds the columns at ``places``, and where it has them."""
        if len(self.columns) <= self.room:
            return self, places
        used, places = np.unique(places, return_inverse=True)
        return Side([self.columns[place] for place in used], self.room, self._send), places


class Batch(NamedTuple):
    x: Any
    """What was sent of each side."""
    y: Any
    pairs: tuple[np.ndarray, ...]
    """``i``, ``j`` and ``live`` as `dealing` gives them, then whatever else each pair brought."""
    shape: Shape
    tiled: bool


class Test(NamedTuple):
    dispatch: Callable[[Batch], Any]
    """Starts the kernels, and gives a tree of arrays with an entry for each pair of the batch."""
    demand: Demand
    tiling: dealing.Tiling | None = None
    """None for a test that takes only lists."""


def run_pairs(
    launcher: Launcher,
    test: Test,
    sides: tuple[Side, Side],
    pairs: tuple[np.ndarray, ...],
    alone: bool = False,
) -> Any:
    """The results of ``test``, within the memory limit, in the order of ``pairs``.

    ``pairs`` are places in the two sides, then any other arrays with an entry for each pair.
    ``alone`` says that the request has no other pair, and so is worth kernels for a batch of one.
    """
    (x, i), (y, j) = map(Side.only, sides, pairs)
    if any(len(side.columns) > side.room for side in (x, y)):
        halves = zip(*(np.array_split(each, 2) for each in pairs), strict=True)
        return _joined([run_pairs(launcher, test, sides, half, alone) for half in halves])
    devices = len(launcher.devices)

    def work(shape: Shape) -> Any:
        tiles = test.tiling and dealing.tiled(i, j, shape, devices, test.tiling)
        batches, slots = tiles or dealing.listed(i, j, shape.side, devices)
        brought = [dealing.beside(each, batches, slots) for each in pairs[2:]]
        dispatched = (
            test.dispatch(Batch(x.sent(), y.sent(), batch, shape, bool(tiles)))
            for batch in zip(*batches, *brought, strict=True)
        )
        return jax.tree.map(lambda values: values[slots], _joined(read_back(dispatched)))

    return launcher.shrinking(work, test.demand, 1 if alone else max(i.size, 2))


def _joined(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *each: np.concatenate(each), *parts)
