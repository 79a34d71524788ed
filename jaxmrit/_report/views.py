"""The ways in which a page shows its pairs, which follow from how they were tested."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxmrit._base.text import printable
from jaxmrit._data.columns import Column
from jaxmrit._data.subjects import Subjects
from jaxmrit._report.basis import Basis
from jaxmrit._report.series import Panel, Plots, View
from jaxmrit._testers.conditional.conditions import held_fixed
from jaxmrit._testers.conditional.residuals import in_parts, residuals

_RESIDUAL, _MEAN = " (residual rank)", ", subject's mean"
_VALUES = "Values", "Each dot is a row."
_HELD = (
    "Values",
    "Each dot is a row, with its values as they are. The shading allows for what was held fixed.",
)
_ADJUSTED = (
    "Adjusted",
    "A residual rank is what is left of a column once what was held fixed is taken out, ranked "
    "from 0 to 1.",
)
_MOST_ADJUSTED = 200  # pairs that each have conditions of their own
Ranks = Sequence[Column | None]
"""Each column's residual ranks, or None for one that is too discrete to have any."""


def residual_ranks(basis: Basis, columns: Sequence[Column], given: Sequence[Column]) -> Ranks:
    lags, launcher = basis.options.lags, basis.placement.launcher()
    if not (given or lags):
        return [None] * len(columns)
    parts = (residuals(part, given, lags, launcher) for part in in_parts(columns))
    return [each.ranks for part in parts for each in part]


def screen_views(
    basis: Basis, records: np.ndarray, ranks: Ranks, names: Sequence[str]
) -> tuple[Plots, list[View]]:
    """For pairs that share their conditions. A pair opens in the first view that has it."""
    request, ends = basis.request, np.stack([records["i"], records["j"]])
    columns = [
        replace(column, name=name) for column, name in zip(request.columns, names, strict=False)
    ]
    subjects = request.subjects
    given, has_ranks = held_fixed(request.given, basis.options.variation), any(ranks)
    plots, views = Plots(np.unique(ends).size * (1 + has_ranks)), []
    if subjects and (between := records["n"] <= subjects.levels.size).any():
        views.append(_means(plots, columns, np.where(between, ends, -1), subjects))
    if has_ranks:
        views.append(View(*_ADJUSTED, [_adjusted(plots, columns, ranks, ends)]))
    views.append(View(*(_HELD if given else _VALUES), [plots.panel(columns, ends, given)]))
    return plots, views


def _adjusted(plots: Plots, columns: Sequence[Column], ranks: Ranks, ends: np.ndarray) -> Panel:
    shown = [replace(left or c, name=c.name) for c, left in zip(columns, ranks, strict=True)]
    has = np.array([left is not None for left in ranks])
    suffixes = [_RESIDUAL * each for each in has.tolist()]
    return plots.panel(shown, np.where(has[ends].any(0), ends, -1), suffixes=suffixes)


def _means(plots: Plots, columns: Sequence[Column], ends: np.ndarray, subjects: Subjects) -> View:
    fixed = np.array(list(map(subjects.fixes, columns)))
    has = np.append(fixed | [not column.unordered for column in columns], False)
    means = list(map(subjects.mean_of, columns))
    suffixes = [_MEAN * (not each) for each in fixed]
    panel = plots.panel(means, np.where(has[ends].all(0), ends, -1), suffixes=suffixes)
    words = f"One dot for each {printable(subjects.name)}, since this pair was tested between them."
    return View("Subjects", words, [panel])


def own_views(basis: Basis, tests: Sequence[Sequence[Column]]) -> tuple[Plots, list[View]]:
    """For pairs that each have their own conditions. A test lists x, y and then those."""
    plots, pair = Plots(4 * len(tests)), np.array([[0], [1]])
    adjusted, values = [], []
    for x, y, *rest in tests:
        given = held_fixed(rest, basis.options.variation)
        ranks = (
            [None, None] if len(tests) > _MOST_ADJUSTED else residual_ranks(basis, [x, y], given)
        )
        adjusted.append(_adjusted(plots, [x, y], ranks, pair))
        values.append(plots.panel([x, y], pair, given))
    return plots, [View(*_ADJUSTED, [_joined(adjusted)]), View(*_HELD, [_joined(values)])]


def _joined(panels: list[Panel]) -> Panel:
    x, y = [each.x[0] for each in panels], [each.y[0] for each in panels]
    return Panel("", x, y, [each.cells[0] for each in panels], None)
