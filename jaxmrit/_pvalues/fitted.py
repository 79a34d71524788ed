"""p-values with no simulation, from the surface that ``python -m benchmarks.fit_null`` fits."""

from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from jaxmrit._base.options import DEFAULTS, Options
from jaxmrit._devices.batches import Tested
from jaxmrit._devices.launcher import Launcher
from jaxmrit._kernel.evidence import surface

FILE = files(__package__) / "surface.npz"


def covers(options: Options) -> bool:
    """Whether these options give the statistic that the surface was fitted to."""
    steps = options.max_steps or options.rules.steps
    options = replace(options, max_steps=None if steps == DEFAULTS.rules.steps else steps)
    shaping = "method", "candidates", "max_steps", "tol", "null"
    return all(getattr(options, name) == getattr(DEFAULTS, name) for name in shaping)


@cache
def _weights(devices: tuple[Any, ...]) -> Any:
    with FILE.open("rb") as file, np.load(file) as stored:
        return Launcher(devices).put(dict(stored))


def pvalues(tested: Tested, logfact: Any, launcher: Launcher) -> Any:
    _, prescreened, found, size = tested
    batch = found.log_bayes_factor, prescreened.null_inputs, prescreened.testable
    return of_batch(batch, size, logfact, launcher)


def of_batch(
    batch: Any, tile_size: int, logfact: Any, launcher: Launcher, rough: bool = False
) -> Any:
    """Dispatch `surface.pvalues`: in float32 on any device, if ``rough``."""
    shared, profile = (_weights(launcher.devices), logfact), launcher.profile
    profile = profile._replace(real="float32") if rough else profile
    return launcher.call(surface.pvalues, shared, batch, profile=profile, tile_size=tile_size)
