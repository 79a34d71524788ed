"""What all batches share: padded shapes, the table of log-factorials, and the test itself."""

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._devices.launcher import Demand, Launcher, Shape
from jaxmrit._kernel.counting.tables import Pair
from jaxmrit._kernel.evidence.dirichlet import log_factorials
from jaxmrit._kernel.evidence.surface import CENTRES
from jaxmrit._kernel.search.pair import Found, refine, table_size
from jaxmrit._kernel.search.prescreen import Prescreened, prescreen
from jaxmrit._kernel.spec import LONG_SPAN, SPAN, TAIL_WIDTH, WORD, DeviceProfile, Settings, Spec


def bucket(size: int, smallest: int) -> int:
    """Round up to ``smallest`` times 1, 1.5, 2, 3, 4, 6, ..., so that shapes repeat."""
    while 2 * smallest < size:
        smallest *= 2
    return next(s for s in (smallest, smallest + smallest // 2, 2 * smallest) if s >= size)


def column_bucket(count: int, cheap: int) -> int:
    """`bucket` for columns, of which it costs little to hold ``cheap``."""
    return bucket(count, max(2, 1 << cheap.bit_length() >> 1))


@lru_cache(maxsize=4)
def _log_factorials(size: int, devices: tuple[Any, ...]) -> jax.Array:
    launcher = Launcher(devices)
    return launcher.put(launcher.call_whole(log_factorials, size=size))


@lru_cache(maxsize=16)
def _settings(settings: Settings, devices: tuple[Any, ...]) -> Any:
    numbers: Any = map(np.float64, settings[:-1])
    return Launcher(devices).put(Settings._make([*numbers, tuple(map(np.bool_, settings[-1]))]))


def search_inputs(
    launcher: Launcher, rows: int, spec: Spec, options: Options, enough: float = math.inf
) -> Any:
    """The log-factorials and the settings, which stay on the devices between calls."""
    needed = table_size(rows, spec)  # each size is another compile, so there are few
    size = 2**17 if needed <= 2**17 else max(2**21, 1 << needed.bit_length())
    settings = Settings(options.log_odds, options.tol, enough, spec.unordered)
    return _log_factorials(size, launcher.devices), _settings(settings, launcher.devices)


def search_demand(spec: Spec, rows: int, profile: DeviceProfile) -> Demand:
    memory = partial(_search_bytes, spec=spec, rows=rows, profile=profile)
    return Demand(spec.bins[0] * spec.bins[1], memory, "lower candidates")


def _search_bytes(shape: Shape, spec: Spec, rows: int, profile: DeviceProfile) -> int:
    """One batch's peak bytes. The coefficients are XLA's, rounded up: benchmarks/compiled.py."""
    cells, bins, chunks = spec.bins[0] * spec.bins[1], sum(spec.bins), shape.chunks
    pairs, real = shape.tile_size * shape.tile_rows, np.dtype(profile.real).itemsize
    tables = pairs * (8 * (cells + TAIL_WIDTH**2) + 2048)
    binned = (bins + 2 * TAIL_WIDTH) * max(shape.tile_rows, chunks.counted)
    counting = binned * (8 * SPAN if profile.packed else 3 * min(rows, LONG_SPAN * WORD))
    screening = chunks.scored * real * max(2 * cells + 32 * bins, 2 * CENTRES)
    stepping = chunks.slots * 32 * cells
    if spec.engine == "dense":
        tables += pairs * rows * (8 + bins)
        stepping = 8 * spec.intervals[1] * spec.bins[1] * (rows + 64 * spec.intervals[0])
    return tables + max(counting, screening, stepping)


class Tested(NamedTuple):
    """The count tables of a batch and the results of its two stages, still on the devices."""

    pairs: Pair
    prescreened: Prescreened
    found: Found
    tile_size: int
    """The tile's width if its pairs use their columns' precomputed margin statistics, else 0."""


def evaluate(
    launcher: Launcher,
    inputs: Any,
    batch: tuple[Pair, Any, Any],
    spec: Spec,
    shape: Shape,
    detail: bool = False,
    described: tuple[Any, ...] = (),
) -> Tested:
    """Dispatch the prescreen of a batch, and then the grid search of the pairs that pass it.

    ``batch`` is the count tables, a mask of those that are not padding, and a tile's margin
    statistics or None. ``inputs`` are `search_inputs`. ``detail`` adds the grid and the trace.
    A list may come with indices in place of statistics, into those that are ``described``.
    """
    (pairs, live, stats), profile = batch, launcher.profile
    if spec.any_kinds:
        spec = replace(spec, unordered=(False, False))
    plain = replace(spec, engine="factored", max_steps=None)  # the prescreen depends on neither
    tables, call = Pair(pairs.table, pairs.corners), partial(launcher.call, profile=profile)
    first = call(
        prescreen,
        (*inputs, *described),
        (tables, live, stats),
        spec=plain,
        chunk=shape.chunks.scored,
    )
    promising = pairs._replace(corners=None), first._replace(null_inputs=None)
    found = call(refine, inputs, promising, spec=spec, chunks=shape.chunks, detail=detail)
    return Tested(pairs, first, found, 0 if stats is None or described else shape.tile_size)


def pad(values: np.ndarray, shape: tuple[int, ...], fill: int = 0) -> np.ndarray:
    padded = np.full(shape, fill, values.dtype)
    padded[tuple(map(slice, values.shape))] = values
    return padded
