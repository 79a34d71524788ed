"""Pictures of results, in matplotlib. Each takes ``ax=`` and returns what it drew on.

No meaning rests on red against green.
"""

from collections.abc import Hashable
from typing import Any

from jaxmrit._base.errors import require as _require
from jaxmrit._differential.result import Differences
from jaxmrit._modules.result import Modules
from jaxmrit._networks.diagram import Diagram
from jaxmrit._pairwise.result import PairwiseResult
from jaxmrit._results.single import Result

_require("matplotlib", "plot")

from jaxmrit._pairwise.plots import gallery, traits, trends, versus_spearman  # noqa: E402

__all__ = [
    "difference",
    "gallery",
    "graph",
    "heatmap",
    "modules",
    "result",
    "traits",
    "trends",
    "versus_spearman",
]


def result(result: Result, ax: Any = None) -> Any:
    """The points on the chosen grid, above the probability of independence by step.

    Red cells hold more points than independence predicts, and blue cells fewer. The numbered boxes
    are the first four regions: red where points crowd, dashed blue where they thin out. A
    conditional test shows the residual ranks that were tested, with a bar at their median for each
    level of a discrete column. Two discrete columns are shown as they are, and the shading then
    allows for the conditions. ``ax`` is one Axes, whose lower part takes the trace, or a pair of
    them. Returns the Axes of the points.
    """
    return result.plot(ax)


def heatmap(result: PairwiseResult, ax: Any = None, *, modules: Modules | None = None) -> Any:
    """The evidence of every pair, with related columns clustered. Grey pairs were not tested.

    With ``modules``, the columns go by module, and each module is boxed.
    """
    return result.plot(ax, modules=modules)


def modules(modules: Modules, ax: Any = None) -> Any:
    """The `heatmap` of the modules' columns, or of some 300 that best stand for them.

    Their pairs are tested anew, since a screen for neighbours keeps few of them.
    """
    return modules.plot(ax)


def difference(result: Differences, x: Hashable = None, y: Hashable = None, ax: Any = None) -> Any:
    """The pair of ``x`` and ``y``, or else the first by evidence, in a panel for each group.

    Each has its own axes, since a shift or a scale is no difference. ``ax`` is a collection of
    Axes, one for each group, or a single Axes to divide among them. Returns an array of them.
    """
    return result.plot(x, y, ax)


def graph(graph: Diagram, ax: Any = None) -> Any:
    """A `jaxmrit.Graph` or a `jaxmrit.Network`, with causes above their effects.

    A legend explains the lines. With lags, a series is one node and each arrow shows its lags.
    """
    return graph.plot(ax)
