"""A square of pairs, tile by tile, with only the pairs that matter read back from the devices."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.threads import look_ahead
from jaxmrit._devices.launcher import Launcher, fetch
from jaxmrit._kernel.search.sifting import DEPENDENT, Bar, Run, Sifted, Totals, sift

_HEAD = 1 / 32
"""The share of a tile that is read back without asking how many pairs it kept."""


class Ask(NamedTuple):
    """What a screen wants of a square, as things stood when the square was handed out."""

    bar: Bar
    near: np.ndarray
    """For each column of the screen, the least evidence of its neighbours."""
    top: int
    """How many pairs `Bar.top` is the least of. ``neighbors`` is the same for ``near``."""
    neighbors: int
    enough: float
    """A pair with more evidence than this before its search is probably a certain discovery."""


class Side(NamedTuple):
    """The rows of a square, or its columns."""

    numbers: np.ndarray
    """Their ascending numbers in the screen."""
    prepare: Callable[[np.ndarray], Any]
    """What a tile needs of those at some positions in ``numbers``."""
    run: int
    """How many of them a tile has."""


Look = Callable[[Any, Any, np.ndarray], dict[str, Any]]
"""Dispatches a tile, from its two prepared sides and a mask of its live pairs."""


def sift_square(
    launcher: Launcher, look: Look, x: Side, y: Side, ask: Ask
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Of the pairs with i < j: the fields of those that matter, and `Totals.counts` of the rest.

    Each device takes a run of ``x`` of its own, and all take the same run of ``y``.
    """
    devices, bar, names = len(launcher.devices), launcher.put(ask.bar), ["i", "j"]
    best = np.full((devices, ask.top), ask.bar.top, np.float32)
    totals = launcher.split(Totals(np.zeros((devices, DEPENDENT + 1), np.int32), best))

    def runs(side: Side, positions: np.ndarray, shared: int) -> list[list[Any]]:
        """For each run: its numbers with -1 for padding, its prepared columns, and its `Run`."""
        size = side.run * devices // shared
        found = []
        for part in np.append(positions, np.full(-positions.size % size, -1)).reshape(-1, size):
            numbers, each = np.where(part < 0, -1, side.numbers[part]), np.tile(part, shared)
            near = ask.near[side.numbers[each], None].repeat(ask.neighbors, 1)
            run = Run(side.numbers[each].astype(np.int32), near.astype(np.float32))
            found.append([numbers, side.prepare(each % positions.size), launcher.split(run)])
        return found

    def dispatched() -> Iterator[Sifted]:
        nonlocal totals
        # With y falling, the live rows of a tile on the diagonal come first, and the rest are free.
        across = runs(y, np.arange(y.numbers.size)[::-1], devices)
        for a in runs(x, np.arange(x.numbers.size), 1):
            first = a[0].reshape(devices, 1, -1)
            for b in across:
                if a[0][0] >= b[0][0]:
                    break
                live = ((first >= 0) & (first < b[0][:, None])).ravel()
                found = look(a[1], b[1], live)
                names[2:], head = sorted(found), max(int(x.run * y.run * _HEAD), 1)
                sifted = launcher.call(sift, bar, (found, live, a[2], b[2], totals), head=head)
                a[2], b[2], totals = sifted.x, sifted.y, sifted.totals
                yield sifted

    kept = [part for sifted in look_ahead(dispatched(), 1) for part in _kept(sifted)]
    fields = dict(zip(names, np.concatenate(kept).T, strict=True))
    return fields, fetch(totals.counts).sum(0)


def _kept(sifted: Sifted) -> list[np.ndarray]:
    """The rows that each device kept."""
    sizes, rows = fetch((sifted.size, sifted.head))
    if sizes.max() * sizes.size > len(rows):
        rows = fetch(sifted.kept)
    parts = rows.reshape(sizes.size, -1, rows.shape[1])
    return [part[:size].copy() for part, size in zip(parts, sizes, strict=True)]
