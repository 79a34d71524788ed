"""What all the pictures share."""

from typing import Any

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text properties that show a name as it is, dollar signs included."""
INK, ACCENT, BLUE, MUTED = "#222222", "#c0392b", "#1f5fa8", "#8a8f98"


def new_figure(width: float, height: float) -> Any:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Any, width: float, height: float) -> Any:
    return new_figure(width, height).add_subplot() if ax is None else ax
