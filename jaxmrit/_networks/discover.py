"""The PC algorithm on a table, with each level's tests run as batches."""

from contextlib import closing
from dataclasses import replace
from typing import Any, Unpack

from jaxmrit._base.checks import integer, probability
from jaxmrit._base.errors import kept_notes
from jaxmrit._base.options import GraphOptions, parse_options, shows_options
from jaxmrit._devices.launcher import Launcher, Placement
from jaxmrit._files.provenance import Provenance
from jaxmrit._networks import knowledge, pc
from jaxmrit._networks.condition_sets import graph_request, level_runner, set_runner
from jaxmrit._networks.diagram import based_on
from jaxmrit._networks.graph import ByPair, EdgeEvidence, Graph
from jaxmrit._networks.knowledge import Arrows, Tiers
from jaxmrit._report.basis import Basis
from jaxmrit._screening.progress import progress_bar
from jaxmrit._testers.factory import check_feasible
from jaxmrit._testers.notes import note_serial


@shows_options
def discover(
    data: Any,
    *,
    alpha: float = 0.05,
    max_given: int = 3,
    tiers: Tiers = None,
    required: Arrows = None,
    forbidden: Arrows = None,
    layer: str | None = None,
    **options: Unpack[GraphOptions],
) -> Graph:
    """Learn a causal graph over the columns of ``data`` with the order-independent PC algorithm.

    An edge is removed when some set of at most ``max_given`` neighbours makes its p-value exceed
    ``alpha``. The arrows assume no hidden common causes and no feedback.

    ``tiers`` lists groups of columns in order of time: no arrow points to an earlier group.
    A column in no tier is free. ``required`` and ``forbidden`` list arrows as (cause, effect). A
    contradiction is an error.

    >>> import numpy as np, jaxmrit as jm
    >>> a, b, noise = np.random.default_rng(1).normal(size=(3, 500))
    >>> jm.discover({"a": a, "b": b, "c": a**2 + b + 0.5 * noise}).directed
    [('a', 'c'), ('b', 'c')]
    """
    alpha, max_given = probability("alpha", alpha), integer("max_given", max_given, 0)
    checked, run = parse_options(options, GraphOptions)
    with kept_notes() as notes:
        request = graph_request(data, layer, options)
    known = knowledge.parse(request, tiers, required, forbidden)
    columns, launcher = request.columns, Launcher.of(run)
    checked = replace(checked, pvalue=True)
    if max_given and len(columns) > 2:
        check_feasible(columns, [max(columns, key=lambda column: column.levels.size)], checked)
    with kept_notes() as more:
        note_serial(request, checked, nodes=True)
    with closing(launcher), progress_bar(run.progress, None, "tests") as advance:
        test = set_runner(columns, checked, launcher, advance, request.given)
        kept, removed = pc.skeleton(
            len(columns), level_runner(test, request), alpha, max_given, known
        )

    def names(indices: tuple[int, ...]) -> Any:
        return tuple(columns[index].name for index in indices)

    separating = {edge: test.given for edge, test in sorted(removed.items())}
    arrows = pc.orient(len(columns), kept, separating, known)
    tests = {edge[::-1] if edge[::-1] in arrows else edge: kept[edge] for edge in sorted(kept)}
    graph = Graph(
        nodes=[column.name for column in columns],
        directed=[names(edge) for edge in sorted(arrows)],
        undirected=[names(edge) for edge in tests if edge not in arrows],
        separating_sets=ByPair({names(edge): names(given) for edge, given in separating.items()}),
        evidence=ByPair({names(e): EdgeEvidence(*t[:2], names(t.given)) for e, t in tests.items()}),
        alpha=alpha,
    )
    read = Provenance.of(data).noted(notes + more)
    return based_on(graph, Basis(request, checked, Placement.of(run), read))
