"""Pairs of columns, dealt into batches of fixed shape: lists of pairs, or tiles."""

from typing import NamedTuple

import numpy as np

from jaxmrit._devices.launcher import Shape

_TILE_SHARE, _LONG_TILE_SHARE = 0.25, 0.7
"""With fewer of their pairs wanted, tiles cost more than a list of pairs. Where a table is so long
that counting is most of the work, a tile saves less."""


class Batches(NamedTuple):
    """What `count_pairs` takes, with the batches along a first axis."""

    i: np.ndarray
    j: np.ndarray
    live: np.ndarray


def listed(i: np.ndarray, j: np.ndarray, side: int, devices: int) -> tuple[Batches, np.ndarray]:
    """Lists of ``side * side`` pairs to each device, and the place of each pair in them."""
    size, slots = side * side * devices, np.arange(i.size)
    if devices > 1:  # dealt out in turn, so that a short batch still keeps every device busy
        turn = slots % size
        slots += turn % devices * side * side + turn // devices - turn
    whole = np.zeros((3, -(-i.size // size) * size), np.int32)
    whole[0, slots], whole[1, slots], whole[2, slots] = i, j, 1
    a, b, live = whole.reshape(3, -1, size)
    return Batches(a, b, live > 0), slots


def tiled(
    i: np.ndarray, j: np.ndarray, shape: Shape, devices: int, long: bool
) -> tuple[Batches, np.ndarray] | None:
    """The same with one tile to each device, or None if the tiles would be too empty.

    A strip is a run of ``side`` columns of x against one column of y. The strips of a tile share
    their run, and each of them has some pair that is wanted.
    """
    (side, length, _), first = shape, i.min()
    run, place = np.divmod(i - first, side)
    across = int(j.max()) + 1
    strips, strip = _distinct(run.astype(np.int64) * across + j)
    runs, columns = np.divmod(strips, across)
    position = (np.arange(strips.size) - np.searchsorted(runs, runs)) % length
    tile = np.cumsum(position == 0) - 1
    tiles = int(tile[-1]) + 1
    # The last blocks of a table may be only a few columns wide. As lists they would need kernels of
    # their own, so on a short table one block's worth of tiles, and a few strips, may be empty.
    paid_for = max((tiles - length // side) * length, strips.size - side // 2)
    fewest = _LONG_TILE_SHARE * tiles * length if long else _TILE_SHARE * paid_for
    if i.size < fewest * side or side == 1:
        return None
    tiles += -tiles % devices
    slots = ((tile * length + position) * side)[strip] + place
    x, y = np.zeros((tiles, side), np.int32), np.zeros((tiles, length), np.int32)
    x[tile[position == 0]] = first + runs[position == 0, None] * side + np.arange(side)
    y[tile, position] = columns
    live = np.zeros(tiles * length * side, bool)
    live[slots] = True
    batches = (each.reshape(tiles // devices, -1) for each in (np.minimum(x, i.max()), y, live))
    return Batches(*batches), slots


def _distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``np.unique`` with its inverse, by counting where the keys are few enough for that."""
    if keys.max() > 8 * keys.size:
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
