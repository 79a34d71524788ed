"""One pair, with its groups side by side."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from jaxmrit._base.text import number, shorten, signed
from jaxmrit._plot.axes import with_sorted_labels
from jaxmrit._plot.pair import scatter
from jaxmrit._plot.style import LITERAL, new_figure, panels
from jaxmrit._results.kept import Kept
from jaxmrit._results.single import Result, tested_rows

_MOST_ACROSS = 4  # panels in one row of the figure


def side_by_side(within: dict[Hashable, Result], test: Kept, ax: Any) -> Any:
    """Draw a scatter plot for each group. ``test`` has the pair's difference test, or is empty."""
    count = len(within)
    across = min(count, _MOST_ACROSS)
    if ax is None:
        down = math.ceil(count / across)
        figure = new_figure(3.8 * across, 3.6 * down + 0.3)
        ax = [figure.add_subplot(down, across, index + 1) for index in range(count)]
        if len(test):
            title = (
                f"the difference has p = {number(test['pvalue'][0])}, q = {number(test.qvalue[0])}"
            )
            figure.suptitle(title.replace("= <", "< "), size="medium")
    if np.ndim(ax) and np.size(ax) < count:
        raise ValueError(f"ax must hold an Axes for each of {count} groups, got {np.size(ax)}")
    axes = panels(ax, count, across)
    for panel, (label, found) in zip(axes, within.items(), strict=True):
        detail = tested_rows(found)
        x, y = map(with_sorted_labels, detail.columns)
        scatter(detail._replace(columns=(x, y)), panel, 34)
        measures = f"strength {signed(found.strength)}, trend {signed(found.trend)}"
        measures = measures if found.status == "ok" else found.status.replace("_", " ")
        title = f"{shorten(label, 24)}, n = {found.n:,}\n{measures}"
        panel.set_title(title, size="medium", **LITERAL)
    return np.array(axes)
