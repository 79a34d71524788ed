"""What ``jaxmrit pairs`` makes of the neighbours: ``--modules``, ``--graph`` and ``--report``."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._base.text import plural
from jaxmrit._cli.again import again
from jaxmrit._files.export import write_table
from jaxmrit._modules.communities import NEIGHBORS
from jaxmrit._modules.graph import to_networkx, write_graphml
from jaxmrit._modules.result import Modules, module_fields, modules_of
from jaxmrit._pairwise.findings import neighbors_for
from jaxmrit._pairwise.report import write_report
from jaxmrit._pairwise.result import PairwiseResult
from jaxmrit._results.kept import Kept, Outcome
from jaxmrit._results.origin import Origin
from jaxmrit._screening.neighbours import nearest

_READABLE = 30
"""With at most this many discoveries, `suggest` gives no hint to sum them up."""


def are_wanted(args: Namespace) -> bool:
    return any(getattr(args, name) is not None for name in ("modules", "graph", "report", "traits"))


def neighbors(args: Namespace, origin: Origin) -> int | None:
    """How many partners of each column these need. A report has room for more in a small table."""
    if args.report:
        return neighbors_for(len(origin.request.columns))
    return NEIGHBORS if are_wanted(args) else None


def write(args: Namespace, kept: Kept) -> Modules | None:
    origin = kept.origin
    modules = modules_of(kept, args.resolution, PairwiseResult)
    if args.modules and modules is not None:
        write_table(args.modules, [module_fields(modules)])
    if args.report:
        write_report(kept, args.report, args.resolution, again(args, max(map(len, kept.labels))))
    if args.graph:
        near = kept
        if args.report and not args.neighbors:  # the graph is the same with a report or without
            records = nearest(kept.records, origin.request.columns, NEIGHBORS)
            near = Kept.of(Outcome(records, origin.family(), None), origin)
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
