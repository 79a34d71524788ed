"""Which columns of a table are related, in any shape, and which stay related given others.

A JAX implementation of the Bayesian multiresolution independence test of Margaritis and Thrun.
"""

import importlib as _importlib
import typing as _typing

from jaxmrit._base import identity as _identity  # noqa: F401 - it notes which code this is

if _typing.TYPE_CHECKING:
    from jaxmrit import adapters, core, plot
    from jaxmrit._api.counts import table_test
    from jaxmrit._api.differences import differential
    from jaxmrit._api.joint import joint_test
    from jaxmrit._api.pairs import independence_test, pairwise, rowwise
    from jaxmrit._api.selection import select
    from jaxmrit._base.errors import JaxmritWarning
    from jaxmrit._files.table import read_table
    from jaxmrit._networks.discover import discover
    from jaxmrit._networks.graph import Graph
    from jaxmrit._networks.learn import learn_network
    from jaxmrit._networks.network import Network
    from jaxmrit._results.differences import Differences
    from jaxmrit._results.modules import Modules
    from jaxmrit._results.pairwise import PairwiseResult
    from jaxmrit._results.regions import Region
    from jaxmrit._results.selection import Selection
    from jaxmrit._results.single import JointResult, Result, TableResult

__version__ = "0.1.0"
__all__ = [
    "Differences",
    "Graph",
    "JaxmritWarning",
    "JointResult",
    "Modules",
    "Network",
    "PairwiseResult",
    "Region",
    "Result",
    "Selection",
    "TableResult",
    "adapters",
    "core",
    "differential",
    "discover",
    "independence_test",
    "joint_test",
    "learn_network",
    "pairwise",
    "plot",
    "read_table",
    "rowwise",
    "select",
    "table_test",
]

# Names are imported on first use, so that `jaxmrit --help` does not wait for JAX.
_HOMES = {
    "._api.counts": ("table_test",),
    "._api.differences": ("differential",),
    "._api.joint": ("joint_test",),
    "._api.pairs": ("independence_test", "pairwise", "rowwise"),
    "._api.selection": ("select",),
    "._base.errors": ("JaxmritWarning",),
    "._files.table": ("read_table",),
    "._networks.discover": ("discover",),
    "._networks.graph": ("Graph",),
    "._networks.learn": ("learn_network",),
    "._networks.network": ("Network",),
    "._results.differences": ("Differences",),
    "._results.modules": ("Modules",),
    "._results.pairwise": ("PairwiseResult",),
    "._results.regions": ("Region",),
    "._results.selection": ("Selection",),
    "._results.single": ("JointResult", "Result", "TableResult"),
}


def _load(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'jaxmrit' has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_importlib.import_module(home, __name__), name)
            return globals()[name]
    return _importlib.import_module(f".{name}", __name__)


if not _typing.TYPE_CHECKING:  # a type checker should still see a misspelt name as an error
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
