"""The entry point for the columns that a target needs."""

from dataclasses import replace
from typing import Any, Unpack

from jaxmrit._base.checks import probability
from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._base.options import GraphOptions, parse_options, shows_options
from jaxmrit._data.coding import Coding
from jaxmrit._data.columns import shared_rows
from jaxmrit._data.pairs import Rectangle
from jaxmrit._data.request import Aside, table_request
from jaxmrit._screening.untested import note_untested
from jaxmrit._selection.result import Selection
from jaxmrit._selection.search import Search
from jaxmrit._testers.notes import note_confounded, note_depth, note_serial


@shows_options
def select(
    data: Any,
    target: Any,
    *,
    given: Any = None,
    alpha: float = 0.05,
    layer: str | None = None,
    depth: bool = False,
    **options: Unpack[GraphOptions],
) -> Selection:
    """Find the fewest columns given which the rest say nothing more about ``target``.

    That is its Markov blanket. ``target`` names a column, or holds its values. ``given`` columns
    are always held fixed. ``alpha`` is about the chance that any needless column is chosen. The
    other arguments are those of `pairwise`.

    >>> import numpy as np, jaxmrit as jm
    >>> a, b, c, e, f = np.random.default_rng(0).normal(size=(5, 400))
    >>> table = {"a": a, "b": b, "c": c, "echo": a + e, "y": a**2 + b + 0.5 * f}
    >>> sorted(jm.select(table, "y").columns)
    ['a', 'b']
    """
    alpha = probability("alpha", alpha)
    checked, run = parse_options(options | {"pvalue": True}, GraphOptions)
    if checked.rules.permutes:
        raise ValueError("select needs method='calibrated': the paper's p-values are too coarse")
    coding, aside = Coding.of(options), Aside("target", target, partner=True)
    request = table_request(data, coding, given=given, layer=layer, depth=depth, aside=aside)
    outcome, size = request.aside, len(request.columns)
    assert outcome is not None
    if outcome.unusable:
        raise ValueError(f"target {outcome.name!r} cannot be tested: it {outcome.unusable}")
    seen = shared_rows([outcome, *request.given])[0]
    if seen.rows < MIN_ROWS or seen.levels.size < 2:
        where = " on the rows that have the given columns" * bool(seen.rows < outcome.tally.sum())
        raise ValueError(f"target {outcome.name!r} is constant or missing{where}")
    if checked.nan_policy == "propagate":
        raise ValueError("select takes nan_policy='omit' or 'raise', since it has no NaN to give")
    note_depth(request)
    search = Search(request, outcome, alpha, checked, run)
    found = search.blanket()
    every = replace(
        request, columns=[*request.columns, outcome], pairs=Rectangle(size, 1), split=size
    )
    note_untested(every, search.first_pass(), "so those columns cannot be chosen")
    note_serial(every, checked)
    suspect = found.records["log_bayes_factor"][found.records["confounded"]]
    note_confounded(suspect.size, len(found.chosen), suspect.max(initial=0))
    return Selection(request, outcome.name, found, alpha)
