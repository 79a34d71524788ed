"""What all batches share: padded shapes, and the table of log-factorials."""

from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._devices.launcher import Launcher
from jaxmrit._kernel.evidence.dirichlet import log_factorials
from jaxmrit._kernel.search.pair import table_size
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


def search_inputs(launcher: Launcher, rows: int, spec: Spec, options: Options) -> Any:
    needed = table_size(rows, spec)  # each size is another compile, so there are few
    size = 2**17 if needed <= 2**17 else max(2**21, 1 << needed.bit_length())
    settings = Settings(np.float64(options.log_odds), np.float64(options.tol))
    return _log_factorials(size, launcher.devices), settings


def pad(values: np.ndarray, shape: tuple[int, ...], fill: int = 0) -> np.ndarray:
    padded = np.full(shape, fill, values.dtype)
    padded[tuple(map(slice, values.shape))] = values
    return padded
