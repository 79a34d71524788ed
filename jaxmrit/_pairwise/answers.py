"""What ``jaxmrit pairs`` makes of the neighbours: ``--modules``, ``--graph`` and ``--report``."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._base.text import plural
from jaxmrit._files.export import write_table
from jaxmrit._modules.graph import to_networkx, write_graphml
from jaxmrit._modules.result import Modules, module_fields, modules_of
from jaxmrit._pairwise.result import PairwiseResult
from jaxmrit._report.page import write_report
from jaxmrit._results.kept import Kept
from jaxmrit._results.origin import Origin

_READABLE = 30
"""With at most this many discoveries, `suggest` gives no hint to sum them up."""


def are_wanted(args: Namespace) -> bool:
    return any(getattr(args, name) is not None for name in ("modules", "graph", "report", "traits"))


def write(args: Namespace, near: Kept) -> Modules | None:
    modules = modules_of(near, args.resolution, PairwiseResult)
    if args.modules and modules is not None:
        write_table(args.modules, [module_fields(modules)])
    if args.report:
        write_report(near, args.report, args.resolution)
    if args.graph:
        write_graphml(to_networkx(_without_bounds(near), args.resolution), args.graph)
    return modules


def _without_bounds(near: Kept) -> Kept:
    """With NaN for each q-value that is only a bound, so that the graph leaves it out."""
    if doubted := int(near.in_doubt.sum()):
        note(
            f"the graph has no qvalue for {plural(doubted, 'edge')}, all found at FDR "
            f"{near.origin.level:g}, since those depend on every pair; add --exhaustive for them"
        )
    return replace(near, qvalue=np.where(near.in_doubt, np.nan, near.qvalue), cache={**near.cache})


def suggest(args: Namespace, origin: Origin) -> None:
    account, is_between = origin.account, origin.request.split is not None
    if are_wanted(args) or args.neighbors or args.target or is_between or args.sort == "directness":
        return
    if account.found > max(account.tested / 2, _READABLE):
        note(
            f"most pairs are related ({account.found / account.tested:.0%}), so a list of them "
            "says little; try --report FILE.html, or --neighbors 10, --sort directness, "
            "--modules FILE.csv and --graph FILE.graphml"
        )
