"""What all batches share: padded shapes, the table of log-factorials, and the test itself."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._devices.launcher import Launcher, Shape
from jaxmrit._kernel.counting.tables import Pair
from jaxmrit._kernel.evidence.dirichlet import log_factorials
from jaxmrit._kernel.search.pair import Found, refine, table_size
from jaxmrit._kernel.search.screen import Screened, screen
from jaxmrit._kernel.spec import Settings, Spec


def bucket(size: int, smallest: int) -> int:
    """Round up to ``smallest`` times 1, 1.5, 2, 3, 4, 6, ..., so that shapes repeat."""
    while 2 * smallest < size:
        smallest *= 2
    return next(s for s in (smallest, smallest + smallest // 2, 2 * smallest) if s >= size)


@lru_cache(maxsize=4)
def _log_factorials(size: int, devices: tuple[Any, ...]) -> jax.Array:
    launcher = Launcher(devices)
    table: jax.Array = launcher.put(launcher.call_whole(log_factorials, size=size))
    return table


@lru_cache(maxsize=16)
def _settings(log_odds: float, tol: float, devices: tuple[Any, ...]) -> Any:
    return Launcher(devices).put(Settings(np.float64(log_odds), np.float64(tol)))


def search_inputs(launcher: Launcher, rows: int, spec: Spec, options: Options) -> Any:
    """The log-factorials and the settings, which stay on the devices between calls."""
    needed = table_size(rows, spec)  # each size is another compile, so there are few
    size = 2**17 if needed <= 2**17 else max(2**21, 1 << needed.bit_length())
    settings = _settings(options.log_odds, options.tol, launcher.devices)
    return _log_factorials(size, launcher.devices), settings


class Tested(NamedTuple):
    """A batch, still on the devices."""

    pairs: Pair
    screened: Screened
    found: Found


def evaluate(
    launcher: Launcher,
    inputs: Any,
    batch: tuple[Pair, Any, Any],
    spec: Spec,
    shape: Shape,
    detail: bool = False,
) -> Tested:
    """Dispatch the test of a batch: its tables, which of them are live, and a tile's traits.

    ``detail`` asks for the grid and the trace too.
    """
    (pairs, live, traits), operands = batch, launcher.operands
    screened = launcher.call(
        screen,
        inputs,
        (Pair(pairs.table, pairs.corners), live, traits),
        spec=replace(spec, engine="factored", max_steps=None),  # neither plays a part
        operands=operands,
        chunk=shape.chunks.scored,
    )
    found = launcher.call(
        refine,
        inputs,
        (pairs._replace(corners=None), screened._replace(profile=None)),
        spec=spec,
        operands=operands,
        chunks=shape.chunks,
        detail=detail,
    )
    return Tested(pairs, screened, found)


def pad(values: np.ndarray, shape: tuple[int, ...], fill: int = 0) -> np.ndarray:
    padded = np.full(shape, fill, values.dtype)
    padded[tuple(map(slice, values.shape))] = values
    return padded
