"""The unconditional test of pairs of binned columns, from counting to the arrays read back."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._base.threads import Once
from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import Tested, evaluate, pad, search_demand, search_inputs
from jaxmrit._devices.launcher import Launcher, fetch
from jaxmrit._devices.pairs import Batch, DeviceColumns, Test
from jaxmrit._devices.planes import plane_bytes, planes
from jaxmrit._devices.tiling import Tiling
from jaxmrit._kernel.counting.tables import Planes, count_pairs
from jaxmrit._kernel.evidence.margins import describe_columns
from jaxmrit._kernel.spec import WORD, Spec

# Tuned against benchmarks/speed.py.
_COUNTING_DOMINATES = 4096
"""From this many rows on, counting is about half of a CPU's work on a tile."""
_TILING, _LONG_TILING = Tiling(0.25, spare=True), Tiling(0.7, spare=False)
"""For short columns and for long ones, where counting is most of the work and a tile saves less."""
_DESCRIBED_AT_ONCE = 128
"""Columns in one call of `describe_columns`. More would save calls, and waste more on padding."""
_MANY_PAIRS = 2**20
"""In a run this large, lists use those statistics too. Their kernel is for one width of table."""
_STATS_BYTES = 620
"""An upper estimate of the bytes of a column's margin statistics, for each of its bins."""
Keep = Callable[[Tested], dict[str, Any]]
"""Picks what is read back from a batch."""
_SMALL_TABLE = 128  # the columns that a small request is padded to


class Binned:
    """Columns on the devices, on ``width`` bins. Margin statistics are computed on first use."""

    def __init__(
        self,
        columns: Sequence[Column],
        width: int,
        options: Options,
        launcher: Launcher,
        small: bool,
    ) -> None:
        self._columns, self._options, self._launcher = columns, options, launcher
        most = sys.maxsize if not small else 2 if launcher.lone else _SMALL_TABLE
        binned = planes(columns, width, options, most)
        # A single pair is used once, and reaches the device sooner as an argument of its count.
        self._planes: Planes = launcher.put(binned) if len(columns) > 2 else binned
        self._stats: Once[Any] = Once()

    def planes(self, with_stats: bool) -> Planes:
        if with_stats:
            return self._planes._replace(stats=self._stats.get(self._describe))
        return self._planes

    def _describe(self) -> Any:
        """The margin statistics, in parts of one shape, so one compile serves any table."""
        launcher, first = self._launcher, self._columns[0]
        margins = [np.bitwise_count(each).sum(1, np.int32) for each in fetch(self._planes[:2])]
        logfact = search_inputs(launcher, first.rows, Spec(), self._options)[0]
        size = _DESCRIBED_AT_ONCE * len(launcher.devices)
        static = {"unordered": first.unordered, "profile": launcher.profile}
        stats = None
        for start in range(0, len(self._columns), size):
            part = [pad(each[start : start + size], (size, each.shape[1])) for each in margins]
            found = fetch(launcher.call(describe_columns, logfact, part, **static))
            if stats is None:
                stats = np.zeros((len(self._planes.words), found.shape[1]))
            stats[start : start + size] = found[: len(stats) - start]
        return launcher.put(stats)


def binned_columns(
    columns: Sequence[Column],
    width: int,
    described: bool,
    options: Options,
    launcher: Launcher,
    small: bool,
) -> DeviceColumns:
    """Columns to send as `Binned`. ``described``: none has gaps, and margin statistics go too."""
    each = plane_bytes(columns[0].rows, width) + described * _STATS_BYTES * width
    room = launcher.column_budget(columns) // each
    return DeviceColumns(columns, room, lambda some: Binned(some, width, options, launcher, small))


def plain_test(
    launcher: Launcher,
    spec: Spec,
    options: Options,
    rows: int,
    keep: Keep,
    *,
    described: bool,
    small: bool,
    enough: float = math.inf,
) -> Test:
    """The unconditional test. Each pair gets what ``keep`` picks, and `Counted.coarse`.

    A ``small`` one takes lists, and has the grid and the trace.
    """
    inputs, profile = search_inputs(launcher, rows, spec, options, enough), launcher.profile

    def dispatch(batch: Batch) -> dict[str, Any]:
        with_stats = described and (batch.tiled or launcher.load.pairs >= _MANY_PAIRS)
        x, y = (each.planes(with_stats) for each in (batch.x, batch.y))
        listed = (x.stats, y.stats) if with_stats and not batch.tiled else ()
        shared, chunk = (x, y, np.int32(-(-rows // WORD))), batch.shape.chunks.counted
        static = {"profile": profile, "chunk": chunk, "rows": spec.engine == "dense"}
        counted = launcher.call(count_pairs, shared, batch.pairs, **static)
        tables = counted.pairs, batch.pairs[2], counted.stats
        kept = keep(evaluate(launcher, inputs, tables, spec, batch.shape, small, listed))
        return kept | {"coarse": counted.coarse}

    tiling = None
    if described or not (profile.packed or small):  # tensor cores like one large multiply anyway
        tiling = _LONG_TILING if profile.packed and rows >= _COUNTING_DOMINATES else _TILING
    return Test(dispatch, search_demand(spec, rows, profile), tiling)
