"""The entry point for the columns that a target needs."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any, Unpack

from jaxmrit._base.checks import integer, probability
from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._base.errors import kept_notes, note
from jaxmrit._base.options import GraphOptions, parse_options, shows_options
from jaxmrit._base.text import plural, printable
from jaxmrit._data.adjustments import Adjustments, Tables
from jaxmrit._data.coding import Coding
from jaxmrit._data.columns import Column, shared_rows
from jaxmrit._data.pairs import Rectangle
from jaxmrit._data.request import Aside, Request, table_request
from jaxmrit._devices.launcher import Placement
from jaxmrit._files.provenance import Provenance
from jaxmrit._report.basis import Basis
from jaxmrit._screening.progress import progress_bar
from jaxmrit._screening.untested import note_untested
from jaxmrit._selection.result import Selection
from jaxmrit._selection.search import AS_ASKED, Blanket, Search
from jaxmrit._selection.target import Target
from jaxmrit._testers.count_notes import note_counts
from jaxmrit._testers.notes import note_confounded, note_serial


@shows_options
def select(
    data: Any,
    target: Any,
    *,
    given: Any = None,
    alpha: float = 0.05,
    max_columns: int | None = None,
    subsamples: int = 0,
    layer: str | None = None,
    depth: Tables = False,
    compositional: Tables = False,
    min_present: float | None = None,
    factors: int = 0,
    **options: Unpack[GraphOptions],
) -> Selection:
    """Find the fewest columns given which the rest say nothing more about ``target``.

    That is its Markov blanket. ``target`` names a column, or holds its values. ``given`` columns
    are always held fixed. ``alpha`` is about the chance that any needless column is chosen.
    ``max_columns`` stops the search at that many. ``subsamples`` repeats it on that many halves of
    the rows, for ``stability``. The other arguments are those of `pairwise`.

    >>> import numpy as np, jaxmrit as jm
    >>> a, b, c, e, f = np.random.default_rng(0).normal(size=(5, 400))
    >>> table = {"a": a, "b": b, "c": c, "echo": a + e, "y": a**2 + b + 0.5 * f}
    >>> sorted(jm.select(table, "y").columns)
    ['a', 'b']
    """
    adjustments = Adjustments.of(depth, compositional, min_present, factors)
    chosen = {"given": given, "layer": layer, "adjustments": adjustments}
    return selected(data, target, chosen, options, alpha, max_columns, subsamples)


def selected(
    data: Any,
    target: Any,
    chosen: Mapping[str, Any],
    options: Mapping[str, Any],
    alpha: float = 0.05,
    max_columns: int | None = None,
    subsamples: int = 0,
) -> Selection:
    """`select`, with what goes to `table_request` as ``chosen``."""
    alpha, subsamples = probability("alpha", alpha), integer("subsamples", subsamples, 0)
    most = math.inf if max_columns is None else integer("max_columns", max_columns, 1)
    checked, run = parse_options({**options, "pvalue": True}, GraphOptions)
    if checked.rules.permutes:
        raise ValueError("select needs method='calibrated': the paper's p-values are too coarse")
    coding, aside = Coding.of(options), Aside("target", target, partner=True)
    with kept_notes() as notes:
        request = table_request(data, coding, aside=aside, **chosen)
        outcome, size = _checked_target(request, subsamples), len(request.columns)
        if checked.nan_policy == "propagate":
            raise ValueError(
                "select takes nan_policy='omit' or 'raise', since it has no NaN to give"
            )
        note_counts(request)
        with progress_bar(run.progress, None, "tests") as bar:
            question = Target(request.columns, outcome, request.given, alpha, checked, run, bar)
            with closing(question):
                found, stability = _searched(question, most, subsamples)
        columns = [*request.columns, outcome]
        every = replace(request, columns=columns, pairs=Rectangle(size, 1), split=size)
        if found.limit not in (None, AS_ASKED):
            note(
                f"stopped with {plural(len(found.chosen), 'column')}, since {found.limit}; "
                "the target "
                "may need more than those"
            )
        note_untested(every, question.test(range(size), []), "so those columns cannot be chosen")
        note_serial(every, checked)
        suspect = found.records["log_bayes_factor"][found.records["confounded"]]
        note_confounded(suspect.size, len(found.chosen), suspect.max(initial=0))
    basis = Basis(every, checked, Placement.of(run), Provenance.of(data).noted(notes))
    return Selection(basis, question.afresh(), found, alpha, stability)


def _checked_target(request: Request, subsamples: int) -> Column:
    outcome = request.aside
    assert outcome is not None
    if outcome.unusable:
        raise ValueError(f"target {outcome.name!r} cannot be tested: it {outcome.unusable}")
    seen = shared_rows([outcome, *request.given])[0]
    if seen.rows < MIN_ROWS or seen.levels.size < 2:
        where = " on the rows that have the given columns" * bool(seen.rows < outcome.tally.sum())
        raise ValueError(f"target {outcome.name!r} is constant or missing{where}")
    if subsamples and seen.rows < 2 * MIN_ROWS:
        raise ValueError(f"subsamples needs at least {2 * MIN_ROWS} rows, got {seen.rows}")
    return outcome


def _searched(
    target: Target, most: float, subsamples: int
) -> tuple[Blanket, dict[Hashable, float]]:
    """The blanket, and the share of halves that choose each column. Ctrl-C says how far it got."""
    so_far, seen, found = list[int](), Counter[int](), None

    def watch(chosen: list[int]) -> None:
        so_far[:] = chosen
        target.advance.describe(f"{len(chosen)} chosen")

    try:
        found = Search(target, most, watch).blanket()
        so_far[:] = found.chosen
        for number, half in enumerate(target.halves(subsamples), 1):
            target.advance.describe(f"half {number} of {subsamples}")
            seen.update(Search(half, most).blanket().chosen)
    except KeyboardInterrupt as stop:
        names = ", ".join(printable(target.columns[index].name) for index in so_far) or "none"
        state = "Chosen on all rows" if found else "Chosen so far, and not yet all tested"
        stop.add_note(f"{state}: {names}")
        raise
    ranked = sorted(range(len(target.columns)), key=lambda k: -seen[k]) if subsamples else []
    return found, {target.columns[k].name: seen[k] / subsamples for k in ranked}
