"""What all the pictures share."""

import math
from typing import Any

import numpy as np

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text properties that show a name as it is, dollar signs included."""
INK, ACCENT, BLUE, MUTED = "#222222", "#c0392b", "#1f5fa8", "#8a8f98"
UNTESTED = "#d5d7db"
GROUPS = ["#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"]
"""From Okabe and Ito's colours, which colour-blind readers can tell apart."""
MARKERS = "o^sDv"


def new_figure(width: float, height: float) -> Any:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Any, width: float, height: float) -> Any:
    return new_figure(width, height).add_subplot() if ax is None else ax


def panels(ax: Any, count: int, across: int) -> list[Any]:
    """The first ``count`` of a collection of Axes, or that many parts of a single one."""
    if np.ndim(ax):
        return list(np.ravel(ax))[:count]
    ax.set_axis_off()
    down = math.ceil(count / across)
    corners = [((p % across + 0.2) / across, 1 - (p // across + 0.8) / down) for p in range(count)]
    return [ax.inset_axes((*corner, 0.75 / across, 0.68 / down)) for corner in corners]
