"""Pictures of results, in matplotlib. Each takes ``ax=`` and returns what it drew on."""

from jaxmrit._base.errors import require as _require

_require("matplotlib", "plot")

from jaxmrit._plot.groups import difference  # noqa: E402
from jaxmrit._plot.network import graph  # noqa: E402
from jaxmrit._plot.pair import gallery, result  # noqa: E402
from jaxmrit._plot.table import heatmap, modules, versus_spearman  # noqa: E402

__all__ = ["difference", "gallery", "graph", "heatmap", "modules", "result", "versus_spearman"]
