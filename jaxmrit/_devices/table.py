"""Columns sent to the devices, and pairs of them tested there a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._base.threads import Once
from jaxmrit._data.columns import Column
from jaxmrit._devices import dealing
from jaxmrit._devices.batches import Tested, evaluate, pad, search_inputs
from jaxmrit._devices.launcher import Launcher, Shape, fetch, read_back
from jaxmrit._devices.planes import plane_bytes, planes
from jaxmrit._kernel.counting.tables import Planes, count_pairs
from jaxmrit._kernel.evidence.traits import describe_columns
from jaxmrit._kernel.spec import WORD, Spec

_LONG = 4096
"""From this many rows on, counting is about half of a CPU's work on a tile."""
_DESCRIBED_AT_ONCE = 128
"""Columns. More would save calls of the kernel, and waste more work on padding."""
_TRAIT_BYTES = 600
"""An upper estimate, for each bin of a column."""
Keep = Callable[[Tested], dict[str, Any]]
"""Picks what is read back from a batch."""


class Side:
    """Columns at one width. They are sent to the devices once, if they fit there together.

    ``described`` columns have no gaps, and bring their traits.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        width: int,
        options: Options,
        launcher: Launcher,
        described: bool = False,
    ) -> None:
        self.columns, self.described = columns, described
        self._width, self._options, self._launcher = width, options, launcher
        each = plane_bytes(columns[0].rows, width) + described * _TRAIT_BYTES * width
        self.room = max(1, launcher.column_budget(columns) // each)
        """How many columns fit."""
        self._planes: Once[Planes] = Once()
        self._traits: Once[Any] = Once()

    def planes(self, with_traits: bool) -> Planes:
        found = self._planes.get(self._send)
        if with_traits:
            return found._replace(traits=self._traits.get(lambda: self._describe(found)))
        return found

    def _send(self) -> Planes:
        """A single pair is used once, and goes to the device sooner as an argument of its count."""
        binned = planes(self.columns, self._width, self._options)
        return self._launcher.put(binned) if len(self.columns) > 2 else binned

    def _describe(self, binned: Planes) -> Any:
        """In parts of one shape, so that the kernel is compiled once for any number of columns."""
        launcher, first = self._launcher, self.columns[0]
        margins = [np.bitwise_count(each).sum(1, np.int32) for each in fetch(binned[:2])]
        logfact = search_inputs(launcher, first.rows, Spec(), self._options)[0]
        size = _DESCRIBED_AT_ONCE * len(launcher.devices)
        static = {"fixed": first.unordered, "operands": launcher.operands}
        traits = None
        for start in range(0, len(self.columns), size):
            part = [pad(each[start : start + size], (size, each.shape[1])) for each in margins]
            rows = fetch(launcher.call(describe_columns, logfact, part, **static))
            if traits is None:
                traits = np.zeros((len(binned.words), rows.shape[1]))
            traits[start : start + size] = rows[: len(traits) - start]
        return launcher.put(traits)

    def only(self, places: np.ndarray) -> tuple["Side", np.ndarray]:
        """A side that holds the columns at ``places``, and where it has them."""
        if len(self.columns) <= self.room:
            return self, places
        used, places = np.unique(places, return_inverse=True)
        columns = [self.columns[place] for place in used]
        side = Side(columns, self._width, self._options, self._launcher, self.described)
        side.room = self.room
        return side, places


def run_pairs(
    sides: tuple[Side, Side],
    pairs: tuple[np.ndarray, np.ndarray],
    spec: Spec,
    options: Options,
    launcher: Launcher,
    keep: Keep,
    alone: bool,
) -> dict[str, Any]:
    """What ``keep`` picks for each pair, and ``"coarse"`` from `count_pairs`.

    ``alone`` says that the request has no other pair, and so is worth kernels for a batch of one,
    which give the grid and the trace too.
    """
    (x, i), (y, j) = map(Side.only, sides, pairs)
    if any(len(side.columns) > side.room for side in (x, y)):
        halves = zip(np.array_split(pairs[0], 2), np.array_split(pairs[1], 2), strict=True)
        return _joined(
            [run_pairs(sides, half, spec, options, launcher, keep, alone) for half in halves]
        )
    rows, operands, devices = x.columns[0].rows, launcher.operands, len(launcher.devices)
    inputs, described = search_inputs(launcher, rows, spec, options), x.described and y.described

    def dispatch(
        batches: dealing.Batches, shape: Shape, with_traits: bool
    ) -> Iterator[dict[str, Any]]:
        columns = x.planes(with_traits), y.planes(with_traits), np.int32(-(-rows // WORD))
        static = {"chunk": shape.chunks.counted, "rows": spec.engine == "dense"}
        for batch in zip(*batches, strict=True):
            counted = launcher.call(count_pairs, columns, batch, operands=operands, **static)
            tables = counted.pairs, batch[2], counted.traits
            kept = keep(evaluate(launcher, inputs, tables, spec, shape, detail=alone))
            yield kept | {"coarse": counted.coarse}

    def work(shape: Shape) -> dict[str, Any]:
        tiled = None
        if described or not operands.packed:  # tensor cores like one large multiply in any case
            tiled = dealing.tiled(i, j, shape, devices, operands.packed and rows >= _LONG)
        batches, slots = tiled or dealing.listed(i, j, shape.side, devices)
        found = _joined(read_back(dispatch(batches, shape, described and tiled is not None)))
        return {name: values[slots] for name, values in found.items()}

    return launcher.shrinking(work, spec, rows, 1 if alone else max(i.size, 2))


def _joined(parts: list[dict[str, Any]]) -> dict[str, Any]:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
