"""p-values with no simulation, from the surface that ``python -m benchmarks.fit_null`` fits."""

from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from jaxmrit._base.options import DEFAULTS, Options
from jaxmrit._devices.launcher import Launcher
from jaxmrit._kernel.evidence import surface
from jaxmrit._kernel.search.pair import Found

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


def pvalues(found: Found, logfact: Any, launcher: Launcher) -> Any:
    """For a batch that is still on the devices."""
    shared, batch = (_weights(launcher.devices), logfact), (found.log_bayes_factor, found.profile)
    return launcher.call(surface.pvalues, shared, batch, operands=launcher.operands)
