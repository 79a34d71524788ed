"""Which columns of a table are related, in any shape, and which stay related given others.

A JAX implementation of the Bayesian multiresolution independence test of Margaritis and Thrun.
"""

import importlib as _importlib
import typing as _typing

from jaxmrit._base import identity as _identity  # noqa: F401 - it notes which code this is

__version__ = "0.2.0"
_EXPORTS = {
    "align": "_api.align",
    "table_test": "_api.counts",
    "joint_test": "_api.joint",
    "independence_test": "_api.single",
    "JaxmritWarning": "_base.errors",
    "differential": "_differential.call",
    "Differences": "_differential.result",
    "read_table": "_files.table",
    "Modules": "_modules.result",
    "discover": "_networks.discover",
    "Graph": "_networks.graph",
    "learn_network": "_networks.learn",
    "Network": "_networks.network",
    "pairwise": "_pairwise.call",
    "rowwise": "_pairwise.call",
    "PairwiseResult": "_pairwise.result",
    "Interval": "_results.interval",
    "JointResult": "_results.single",
    "Result": "_results.single",
    "TableResult": "_results.single",
    "load": "_saved.call",
    "select": "_selection.call",
    "Selection": "_selection.result",
    "Region": "_testers.regions",
}
"""The module of each name. It is imported on first use, so that --help does not wait for JAX."""

if _typing.TYPE_CHECKING:  # the same names, for editors
    from jaxmrit import adapters as adapters
    from jaxmrit import core as core
    from jaxmrit import plot as plot
    from jaxmrit._api.align import align as align
    from jaxmrit._api.counts import table_test as table_test
    from jaxmrit._api.joint import joint_test as joint_test
    from jaxmrit._api.single import independence_test as independence_test
    from jaxmrit._base.errors import JaxmritWarning as JaxmritWarning
    from jaxmrit._differential.call import differential as differential
    from jaxmrit._differential.result import Differences as Differences
    from jaxmrit._files.table import read_table as read_table
    from jaxmrit._modules.result import Modules as Modules
    from jaxmrit._networks.discover import discover as discover
    from jaxmrit._networks.graph import Graph as Graph
    from jaxmrit._networks.learn import learn_network as learn_network
    from jaxmrit._networks.network import Network as Network
    from jaxmrit._pairwise.call import pairwise as pairwise
    from jaxmrit._pairwise.call import rowwise as rowwise
    from jaxmrit._pairwise.result import PairwiseResult as PairwiseResult
    from jaxmrit._results.interval import Interval as Interval
    from jaxmrit._results.single import JointResult as JointResult
    from jaxmrit._results.single import Result as Result
    from jaxmrit._results.single import TableResult as TableResult
    from jaxmrit._saved.call import load as load
    from jaxmrit._selection.call import select as select
    from jaxmrit._selection.result import Selection as Selection
    from jaxmrit._testers.regions import Region as Region
else:
    __all__ = sorted([*_EXPORTS, "adapters", "core", "plot"])

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'jaxmrit' has no attribute {name!r}")
        module = _importlib.import_module(f".{_EXPORTS.get(name, name)}", __name__)
        globals()[name] = getattr(module, name) if name in _EXPORTS else module
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
