"""Functions of the rows of each column, kept on the devices for sums over pairs."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmrit._base.haste import Haste
from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import bucket, column_bucket, pad
from jaxmrit._devices.launcher import Demand, Launcher, Shape
from jaxmrit._devices.pairs import DeviceColumns
from jaxmrit._kernel.evidence.rows import RUN, Stored

_FEWEST_CELLS = 2**15
"""Small tables are padded to this many rows times columns, so that they share their kernels."""
_USUAL_COLUMNS = 64  # in its place, so that all the sets of one command do


def in_runs(values: np.ndarray, fill: int = 0) -> np.ndarray:
    """``values[R, N]`` as ``[runs, R, RUN]``, padded so that nearby lengths share a kernel."""
    runs = bucket(-(-values.shape[1] // RUN), 2)
    return pad(values, (len(values), runs * RUN), fill).reshape(-1, runs, RUN).swapaxes(0, 1)


def stored_columns(
    items: Sequence[Any],
    store: Callable[[Any], Stored],
    functions: int,
    columns: Sequence[Column],
    launcher: Launcher,
) -> DeviceColumns:
    """Keep ``store(item)`` on the devices: statistics, and values ``[functions, N]`` by row."""
    runs = len(in_runs(np.zeros((1, columns[0].rows), bool)))

    cheap = _USUAL_COLUMNS if launcher.haste >= Haste.MANY_SETS else _FEWEST_CELLS // (runs * RUN)

    def send(some: Sequence[Any]) -> Any:
        size = column_bucket(len(some), cheap)
        values, stats = np.zeros((size, runs, functions, RUN), np.float16), []
        for index, each in enumerate(map(store, some)):
            values[index] = in_runs(each.values)
            stats.append(each.stats)
        stats += stats[:1] * (size - len(some))
        return launcher.put(Stored(values, jax.tree.map(lambda *all: np.array(all), *stats)))

    room = launcher.column_budget(columns) // (2 * functions * runs * RUN)
    return DeviceColumns(items, room, send)


def listed_chunk(launcher: Launcher, shape: Shape) -> int:
    """How many pairs of a list are multiplied at a time. One fills a CPU's cache."""
    return 1 if launcher.profile.branches else shape.tile_size


def demand(launcher: Launcher, functions: int, sums: int, tiled: bool) -> Demand:
    """The memory of a kernel that turns ``functions`` of each column into ``sums`` for each pair.

    Each number takes four bytes, in up to three copies: see benchmarks/compiled.py.
    """

    def memory(shape: Shape) -> int:
        chunk, results = listed_chunk(launcher, shape), 512 * shape.tile_size * shape.tile_rows
        if not tiled:
            return results + 12 * chunk * (functions * RUN + sums)
        return results + 12 * shape.tile_rows * (functions * RUN + shape.tile_size * sums)

    return Demand(0, memory, "use fewer conditions")
