"""The entry point for a whole Bayesian network."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from jaxmrit._base.checks import integer, probability
from jaxmrit._base.constants import MAX_PARENTS, MIN_ROWS
from jaxmrit._base.errors import kept_notes, note
from jaxmrit._base.options import GraphOptions, Options, parse_options, shows_options
from jaxmrit._base.text import plural
from jaxmrit._data.columns import Column, canonical_order
from jaxmrit._data.halves import halves
from jaxmrit._data.request import Request
from jaxmrit._data.series import Series
from jaxmrit._data.subjects import subjects_of
from jaxmrit._devices.blas import one_blas_thread
from jaxmrit._devices.launcher import Launcher, Placement
from jaxmrit._files.provenance import Provenance
from jaxmrit._networks import knowledge, pc
from jaxmrit._networks.boundaries import Boundaries
from jaxmrit._networks.candidates import Nodes
from jaxmrit._networks.condition_sets import graph_request
from jaxmrit._networks.diagram import based_on
from jaxmrit._networks.knowledge import Arrows, Knowledge, Tiers
from jaxmrit._networks.network import Arrow, Fitted, Network, Stability, Unfitted
from jaxmrit._networks.settling import caveat, settled_arrows
from jaxmrit._networks.states import MAX_CELLS, fewest_states
from jaxmrit._networks.structure import Learner, Tests
from jaxmrit._networks.tables import Priors, fit_tables
from jaxmrit._networks.unrolled import Past
from jaxmrit._report.basis import Basis
from jaxmrit._screening.progress import progress_bar
from jaxmrit._testers.conditional.calibrated import MAX_REGRESSION_ROWS
from jaxmrit._testers.notes import note_serial
from jaxmrit._testers.records import CONSTANT, MISSING_VALUES, OK, TOO_FEW_ROWS

_UNTESTED = {
    CONSTANT: "one end is fixed by the other parents",
    TOO_FEW_ROWS: "too few rows have both ends and the other parents",
    MISSING_VALUES: "values are missing, and nan_policy is 'propagate'",
}


@shows_options
def learn_network(
    data: Any,
    *,
    tiers: Tiers = None,
    required: Arrows = None,
    forbidden: Arrows = None,
    subsamples: int = 0,
    alpha: float = 0.05,
    max_parents: int = 10,
    layer: str | None = None,
    **options: Unpack[GraphOptions],
) -> Network:
    """Learn a Bayesian network over the columns of ``data``: its arrows, and a table for each node.

    A search over orders proposes the arrows. Each is then tested given the other parents, at the
    false-discovery rate ``alpha``. ``tiers``, ``required`` and ``forbidden`` are as for `discover`.
    ``subsamples`` learns the arrows again on that many halves of the rows, for ``stability``.

    With ``lags``, each series also has nodes for its past, named like ``"a[t-2]"``.

    >>> import numpy as np, jaxmrit as jm
    >>> a, noise = np.random.default_rng(1).normal(size=(2, 300))
    >>> network = jm.learn_network({"a": a, "b": a**2 + 0.5 * noise})
    >>> [(edge.x, edge.y, edge.settled) for edge in network.edges]
    [('a', 'b', True)]
    """
    alpha, subsamples = probability("alpha", alpha), integer("subsamples", subsamples, 0)
    max_parents = integer("max_parents", max_parents, 1, MAX_PARENTS)
    checked, run = parse_options(options, GraphOptions)
    with kept_notes() as notes:
        request = graph_request(data, layer, options)
    past = Past.of(request.columns, Series.of(options))
    given = replace(request, columns=[*request.columns, *past.columns(request.columns)])
    order = canonical_order(given.columns)
    known = knowledge.parse(given, tiers, required, forbidden)
    past.restrict(known, [column.name for column in given.columns])
    columns, known = [given.columns[index] for index in order], known.reordered(order)
    nodes = past.as_rows(columns, request.given)
    max_parents = min(max_parents, MAX_PARENTS - len(nodes.context))
    _check_feasible(nodes.columns, known, max_parents, subsamples, checked)
    with kept_notes() as more:
        _note_serial(request, past, checked)
    checked, sources = replace(checked, pvalue=True, lags=0), past.sources(columns)
    launcher = Launcher.of(run)
    with closing(launcher), one_blas_thread(), progress_bar(run.progress, None, "steps") as advance:
        learner = Learner(known, alpha, max_parents, checked, launcher, advance)
        learned = learner.learn(nodes, notes=True)
        settled = settled_arrows(learned, nodes, known, launcher.workers)
        seen = _recurrences(learner, nodes, subsamples)

    arrows = sorted(learned.tests, key=lambda arrow: (order[arrow[0]], order[arrow[1]]))
    parents = [[a for a, b in arrows if b == node] for node in range(len(columns))]
    later = Launcher(launcher.devices, run.memory_limit)
    priors = Priors(later)
    boundaries = Boundaries(columns, sources, parents, priors, later)

    @one_blas_thread()
    def fit() -> Fitted:
        found = fit_tables(columns, sources, parents, boundaries.choose(checked), priors)
        return [found[index] for index in np.argsort(order)]

    names = [column.name for column in (*columns, *nodes.context)]
    tests = {arrow: learned.tests[arrow] for arrow in arrows}
    conditions = [[*above, *range(len(columns), len(names))] for above in parents]
    stability = _stability(names, arrows, seen, subsamples) if subsamples else {}
    edges, untested = _edges(names, tests, settled, conditions), _untested(names, tests)
    fitted = Unfitted([column.name for column in given.columns], fit)
    network = Network(edges, fitted, stability, untested, past, caveat(settled, known))
    read = Provenance.of(data).noted(notes + more)
    return based_on(network, Basis(given, checked, Placement.of(run), read, bool(past.nodes)))


def _note_serial(request: Request, past: Past, options: Options) -> None:
    """Notes serial dependence, given any clocks: columns that rise at every step may explain it."""
    clocks = [column for column in request.columns if past.steady.get(column.name)]
    if others := [column for column in request.columns if column not in clocks]:
        timed = replace(request, columns=others, given=[*request.given, *clocks])
        note_serial(timed, options, nodes=True)


def _stability(
    names: list[Hashable], arrows: list[pc.Edge], seen: Counter[pc.Edge], subsamples: int
) -> dict[tuple[Hashable, Hashable], Stability]:
    """The `Stability` of the arrows and of all that were ``seen`` in a subsample, both ways."""
    ways = (way for pair in [*arrows, *seen] for way in (pair, pair[::-1]))
    counts = {(names[a], names[b]): (seen[a, b] + seen[b, a], seen[a, b]) for a, b in ways}
    return {k: Stability(edge / subsamples, own / subsamples) for k, (edge, own) in counts.items()}


def _edges(
    names: list[Hashable], tests: Tests, settled: set[pc.Edge], conditions: Sequence[list[int]]
) -> list[Arrow]:
    edges = []
    for (a, b), test in tests.items():
        numbers = [float(test[name]) for name in ("pvalue", "log_bayes_factor", "strength")]
        pvalue, evidence, strength = numbers if test["status"] == OK else [math.nan] * 3
        given = tuple(names[c] for c in conditions[b] if c != a)
        edges.append(
            Arrow(names[a], names[b], (a, b) in settled, pvalue, evidence, strength, given)
        )
    return edges


def _untested(names: list[Hashable], tests: Tests) -> dict[tuple[Hashable, Hashable], str]:
    reasons = {
        (names[a], names[b]): _UNTESTED[test["status"]]
        for (a, b), test in tests.items()
        if test["status"] != OK
    }
    if reasons:
        (x, y), reason = next(iter(reasons.items()))
        note(
            f"{plural(len(reasons), 'edge')} could not be tested, such as {x!r} -> {y!r}: {reason}"
        )
    return reasons


def _check_feasible(
    columns: list[Column], known: Knowledge, max_parents: int, subsamples: int, options: Options
) -> None:
    if options.rules.slices:
        raise ValueError("learn_network does not take method='paper'; discover does")
    fewest, rows = MIN_ROWS * (2 if subsamples else 1), columns[0].rows
    if not fewest <= rows <= MAX_REGRESSION_ROWS:
        raise ValueError(
            f"learn_network takes {fewest} to {MAX_REGRESSION_ROWS:,} rows, got {rows:,}"
        )
    for column, above in zip(columns, known.required.T, strict=True):
        family = [column, *(columns[index] for index in np.flatnonzero(above))]
        cells = math.prod(map(fewest_states, family))
        if above.sum() > max_parents or cells > MAX_CELLS:
            raise ValueError(
                f"required gives {column.name!r} {above.sum()} parents and a table of at least "
                f"{cells:,} cells; the limits are max_parents={max_parents} and {MAX_CELLS:,} cells"
            )


def _recurrences(learner: Learner, nodes: Nodes, subsamples: int) -> Counter[tuple[int, int]]:
    """How often each arrow is found on halves of the rows."""
    seen = Counter[tuple[int, int]]()
    every, seed = np.arange(nodes.columns[0].rows), learner.options.seed
    for rows in halves(every, subsamples, seed, subjects_of(nodes.subjects)):
        seen.update(list(learner.learn(nodes.subset(rows)).tests))
    return seen
