"""The two ways to look at the tiles of a square that is sifted: counting, and a first look."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column
from jaxmrit._data.pairs import Square
from jaxmrit._devices.batches import search_inputs
from jaxmrit._devices.launcher import Demand, Launcher, Shape
from jaxmrit._devices.pairs import Batch, DeviceColumns, Test
from jaxmrit._devices.squares import Ask, Side, sift_square
from jaxmrit._kernel.search.glance import by_row, glance
from jaxmrit._kernel.spec import WIDTH, Spec
from jaxmrit._pvalues import fitted

# Tuned against benchmarks/bounded.py.
_MOST_ROWS = 1024
"""On more rows than this, counting a pair is cheaper than a first look at it."""
_MOST_TIED = 1 / 8
"""A first look bounds little if more than this share of a column's rows have one value."""
_SAMPLE, _RELATED = 128, 0.6
"""A first look repays itself if this share of the pairs of so many columns are correlated. A pair
that it does not settle is counted in a list, which takes twice as long as in a tile."""
_SIDES = 16
"""The most runs of a square that are held at once, prepared for a first look."""


class Tiles(NamedTuple):
    demand: Demand
    sides: Callable[[Shape], tuple[int, int]]
    """A tile's width and length in columns."""
    prepare: Callable[[DeviceColumns, np.ndarray, bool], Any]
    """What a tile needs of the columns at some indices, and whether they are its x."""
    look: Callable[[Shape, Any, Any, np.ndarray], dict[str, Any]]


def sift_tiles(
    launcher: Launcher,
    tiles: Tiles,
    held: Sequence[tuple[DeviceColumns, np.ndarray]],
    square: Square,
    ask: Ask,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """`sift_square` within the memory limit. ``held`` has each side's columns and its indices."""

    def side(
        numbers: np.ndarray, at: tuple[DeviceColumns, np.ndarray], run: int, is_x: bool
    ) -> Side:
        columns, indices = at[0], at[1].astype(np.int32)
        return Side(numbers, lambda some: tiles.prepare(columns, indices[some], is_x), run)

    def work(shape: Shape) -> Any:
        x, y = map(side, square[:2], held, tiles.sides(shape), (True, False))
        return sift_square(launcher, partial(tiles.look, shape), x, y, ask)

    found: tuple[dict[str, np.ndarray], np.ndarray] = launcher.shrinking(work, tiles.demand)
    return found


def counting(test: Test) -> Tiles:
    def look(shape: Shape, x: Any, y: Any, live: np.ndarray) -> dict[str, Any]:
        found: dict[str, Any] = test.dispatch(Batch(x[0], y[0], (x[1], y[1], live), shape, True))
        return found

    return Tiles(test.demand, lambda shape: shape[:2], lambda held, at, _: (held.sent(), at), look)


def glancing(launcher: Launcher, options: Options, rows: int) -> Tiles:
    logfact, padded = search_inputs(launcher, rows, Spec(), options)[0], -(-rows // 32) * 32

    def sides(shape: Shape) -> tuple[int, int]:
        return (math.isqrt(shape.tile_size * shape.tile_rows),) * 2

    def memory(shape: Shape) -> int:
        side = sides(shape)[0]
        return side * side * 2048 + side * padded * 224 * (_SIDES + 4)

    def prepare(held: DeviceColumns, indices: np.ndarray, is_x: bool) -> Any:
        shared, profile = (held.sent().planes(True), logfact), launcher.profile
        return launcher.call(by_row, shared, indices, rows=padded, right=is_x, profile=profile)

    def look(shape: Shape, x: Any, y: Any, live: np.ndarray) -> dict[str, Any]:
        glanced = launcher.call(glance, logfact, (x, y), profile=launcher.profile)
        low, guess, trend, n, null_inputs = glanced
        found = {"log_bayes_factor": low, "guess": guess, "trend": trend, "n": n, "testable": live}
        if options.pvalue:
            batch = low, null_inputs, live
            found["pvalue"] = fitted.of_batch(batch, sides(shape)[0], logfact, launcher, rough=True)
        return found

    return Tiles(Demand(WIDTH**2, memory), sides, prepare, look)


def repays(columns: Sequence[Column]) -> bool:
    """Whether a first look would settle most pairs of these ordered columns with no gaps."""
    rows = columns[0].rows
    if rows > _MOST_ROWS:
        return False
    sample = columns[:: -(-len(columns) // _SAMPLE)]
    ranks = np.array([c.ranks * (c.tally.max() <= _MOST_TIED * rows) for c in sample], float)
    ranks -= ranks.mean(1, keepdims=True)
    ranks /= np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1e-9)
    return bool(np.mean((ranks @ ranks.T) ** 2 * rows > 4) >= _RELATED)
