"""Pictures of results, in matplotlib. Each takes ``ax=`` and returns what it drew on."""

from ._errors import require as _require

_require("matplotlib", "plot")

from ._plot.network import graph  # noqa: E402
from ._plot.pair import gallery, result  # noqa: E402
from ._plot.table import heatmap, versus_spearman  # noqa: E402

__all__ = ["gallery", "graph", "heatmap", "result", "versus_spearman"]
