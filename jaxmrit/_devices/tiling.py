"""Pairs of columns, packed into batches of fixed shape: lists of pairs, or tiles."""

from typing import NamedTuple

import numpy as np

from jaxmrit._devices.launcher import Shape


class Tiling(NamedTuple):
    """When tiles cost less than a list of pairs."""

    share: float
    """Tiles are used only if at least this share of their pairs was asked for."""
    spare: bool
    """Whether a block's worth of tiles, and a few tile rows, may be empty besides. A table's last
    blocks may be a few columns wide, and as lists they would need kernels of their own."""


class Batches(NamedTuple):
    """The indices of the columns, and which pairs are wanted, with batches along a first axis."""

    i: np.ndarray
    j: np.ndarray
    live: np.ndarray


def listed(i: np.ndarray, j: np.ndarray, width: int, devices: int) -> tuple[Batches, np.ndarray]:
    """Lists of ``width * width`` pairs to each device, and the index of each pair in them."""
    size, slots = width * width * devices, np.arange(i.size)
    if devices > 1:  # shared out in turn, so that a short batch still keeps every device busy
        turn = slots % size
        slots += turn % devices * width * width + turn // devices - turn
    whole = np.zeros((3, -(-i.size // size) * size), np.int32)
    whole[0, slots], whole[1, slots], whole[2, slots] = i, j, 1
    a, b, live = whole.reshape(3, -1, size)
    return Batches(a, b, live > 0), slots


def tiled(
    i: np.ndarray, j: np.ndarray, shape: Shape, devices: int, tiling: Tiling
) -> tuple[Batches, np.ndarray] | None:
    """Batches of one tile to each device, and each pair's index in them; None if too empty.

    A tile row is a run of ``width`` columns of x against one column of y. The tile rows of a tile
    share their run, and each of them has some pair that is wanted.
    """
    (width, length, _), first = shape, i.min()
    if width == 1:
        return None
    run, index = np.divmod(i - first, width)
    across = int(j.max()) + 1
    tile_rows, tile_row = _distinct(run.astype(np.int64) * across + j)
    runs, columns = np.divmod(tile_rows, across)
    position = (np.arange(tile_rows.size) - np.searchsorted(runs, runs)) % length
    tile = np.cumsum(position == 0) - 1
    tiles = int(tile[-1]) + 1
    paid_for = tiles * length
    if tiling.spare:
        paid_for = max(paid_for - length // width * length, tile_rows.size - width // 2)
    if i.size < tiling.share * paid_for * width:
        return None
    tiles += -tiles % devices
    slots = ((tile * length + position) * width)[tile_row] + index
    x, y = np.zeros((tiles, width), np.int32), np.zeros((tiles, length), np.int32)
    x[tile[position == 0]] = first + runs[position == 0, None] * width + np.arange(width)
    y[tile, position] = columns
    live = np.zeros(tiles * length * width, bool)
    live[slots] = True
    batches = (each.reshape(tiles // devices, -1) for each in (np.minimum(x, i.max()), y, live))
    return Batches(*batches), slots


def beside(values: np.ndarray, batches: Batches, slots: np.ndarray) -> np.ndarray:
    """An entry of ``values`` for each pair, packed as the pairs were."""
    packed = np.zeros((batches.live.size, *values.shape[1:]), values.dtype)
    packed[slots] = values
    return packed.reshape(*batches.live.shape, *values.shape[1:])


def _distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``np.unique`` with its inverse, by counting where the keys are few enough for that."""
    if keys.max() > 8 * keys.size:
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
