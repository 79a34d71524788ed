"""The entry point for a whole Bayesian network."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from jaxmrit._base.checks import integer, probability
from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._base.options import GraphOptions, Options, parse_options, shows_options
from jaxmrit._data.columns import Column
from jaxmrit._devices.launcher import Launcher
from jaxmrit._networks import fitting, knowledge
from jaxmrit._networks.knowledge import Arrows, Knowledge, Tiers
from jaxmrit._networks.levels import graph_request
from jaxmrit._networks.network import Arrow, Network, Stability
from jaxmrit._networks.scores import MAX_PARENTS
from jaxmrit._networks.states import MAX_CELLS, fewest_states
from jaxmrit._networks.structure import Learner, canonical_order
from jaxmrit._screening.progress import progress_bar
from jaxmrit._testers.conditional.calibrated import MAX_REGRESSION_ROWS
from jaxmrit._testers.notes import note_serial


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

    >>> import numpy as np, jaxmrit as jm
    >>> a, noise = np.random.default_rng(1).normal(size=(2, 300))
    >>> network = jm.learn_network({"a": a, "b": a**2 + 0.5 * noise})
    >>> [(edge.x, edge.y, edge.settled) for edge in network.edges]
    [('a', 'b', True)]
    """
    alpha, subsamples = probability("alpha", alpha), integer("subsamples", subsamples, 0)
    max_parents = integer("max_parents", max_parents, 1, MAX_PARENTS)
    checked, run = parse_options(options, GraphOptions)
    request = graph_request(data, layer, options, checked)
    order = canonical_order(request.columns)
    known = knowledge.parse(request, tiers, required, forbidden).reordered(order)
    columns, checked = [request.columns[place] for place in order], replace(checked, pvalue=True)
    _check_feasible(columns, known, max_parents, subsamples, checked)
    note_serial(request, checked)
    launcher = Launcher(run.devices, run.memory_limit)
    try:
        with progress_bar(run.progress, None, "steps") as advance:
            learner = Learner(known, alpha, max_parents, checked, launcher, advance)
            tests, whole = learner.learn(columns)
            arrows = sorted(tests, key=lambda arrow: (order[arrow[0]], order[arrow[1]]))
            settled = learner.settled(whole, columns, arrows)
            parents = [[a for a, b in arrows if b == node] for node in range(len(columns))]
            cuts = fitting.choose_cuts(columns, parents, checked, launcher)
            seen = _recurrences(learner, columns, subsamples)
    finally:
        launcher.stop.set()

    names, edges = [column.name for column in columns], []
    for a, b in arrows:
        test, given = tests[a, b], tuple(names[c] for c in parents[b] if c != a)
        numbers = test.pvalue, test.log_bayes_factor, test.strength
        edges.append(Arrow(names[a], names[b], (a, b) in settled, *numbers, given))
    stability = {
        (names[a], names[b]): Stability(
            (seen[a, b] + seen[b, a]) / subsamples, seen[a, b] / subsamples
        )
        for pair in ([*arrows, *seen] if subsamples else ())
        for a, b in (pair, pair[::-1])
    }
    fitted = fitting.fit_tables(columns, parents, cuts)
    return Network(edges, [fitted[place] for place in np.argsort(order)], stability)


def _check_feasible(
    columns: list[Column], known: Knowledge, max_parents: int, subsamples: int, options: Options
) -> None:
    if options.rules.slices or options.lags:
        raise ValueError("learn_network takes neither method='paper' nor lags; discover takes both")
    fewest, rows = MIN_ROWS * (2 if subsamples else 1), columns[0].rows
    if not fewest <= rows <= MAX_REGRESSION_ROWS:
        raise ValueError(
            f"learn_network takes {fewest} to {MAX_REGRESSION_ROWS:,} rows, got {rows:,}"
        )
    for column, above in zip(columns, known.required.T, strict=True):
        family = [column, *(columns[place] for place in np.flatnonzero(above))]
        cells = math.prod(map(fewest_states, family))
        if above.sum() > max_parents or cells > MAX_CELLS:
            raise ValueError(
                f"required gives {column.name!r} {above.sum()} parents and a table of at least "
                f"{cells:,} cells; the limits are max_parents={max_parents} and {MAX_CELLS:,} cells"
            )


def _recurrences(
    learner: Learner, columns: list[Column], subsamples: int
) -> Counter[tuple[int, int]]:
    """How often each arrow is found on halves. A bootstrap's repeated rows would look related."""
    rng, seen = np.random.default_rng(learner.options.seed), Counter[tuple[int, int]]()
    for number in range(subsamples):
        if number % 2 == 0:  # the two halves of one shuffle, which share no row
            halves = np.array_split(rng.permutation(columns[0].rows), 2)
        rows = np.sort(halves[number % 2])
        seen.update(list(learner.learn([column.subset(rows) for column in columns])[0]))
    return seen
