"""The entry point for differences between groups."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from jaxmrit._base.errors import kept_notes
from jaxmrit._base.options import Options, ScreenOptions, parse_options, shows_options
from jaxmrit._data.adjustments import Adjustments, Tables
from jaxmrit._data.coding import Coding
from jaxmrit._data.columns import Column
from jaxmrit._data.request import Aside, Request, table_request
from jaxmrit._differential.factory import ByGroups
from jaxmrit._differential.groups import as_groups
from jaxmrit._differential.result import Differences, groups_of
from jaxmrit._files.provenance import Provenance
from jaxmrit._results.kept import Kept
from jaxmrit._results.origin import Origin
from jaxmrit._screening.checkpoint import coding_for
from jaxmrit._testers.count_notes import note_counts


@shows_options
def differential(
    data: Any,
    by: Any,
    *,
    pairs: Any = None,
    given: Any = None,
    layer: str | None = None,
    depth: Tables = False,
    compositional: Tables = False,
    min_present: float | None = None,
    factors: int = 0,
    **options: Unpack[ScreenOptions],
) -> Differences:
    """Find the pairs of columns whose relation differs between groups of rows, in any shape.

    ``by`` names a column, or holds each row's group. A shift or a change of scale in one column is
    no difference. The other arguments are those of `pairwise`, and p-values are always given. The
    options of the search apply only to each group's strength and trend. The statistic is Cochran's
    (1954) Q = sum((r - pooled r)^2 / var(r)) over the groups, for nine correlations r of rank
    functions.

    >>> import numpy as np, jaxmrit as jm
    >>> a, b, c = np.random.default_rng(0).normal(size=(3, 400))
    >>> treated = np.arange(400) % 2 == 1
    >>> table = {"a": a, "b": b + 3 * treated, "c": c + treated * a**2}
    >>> (jm.differential(table, treated).qvalue < 0.01).tolist()
    [False, True, False]
    """
    checked, run = parse_options(options | {"pvalue": True})
    adjustments = Adjustments.of(depth, compositional, min_present, factors)
    chosen = {"pairs": pairs, "given": given, "layer": layer, "adjustments": adjustments}
    with kept_notes() as notes:
        request, groups = grouped_request(data, by, coding_for(options), checked, **chosen)
    origin = Origin(request, checked, run)
    found = origin.screen(run, Provenance.of(data).noted(notes), factory=ByGroups(groups))
    return Differences(Kept.of(found, origin), groups_of(origin))


def grouped_request(
    data: Any, by: Any, coding: Coding, options: Options, **chosen: Any
) -> tuple[Request, Column]:
    """The request for the pairs, and each row's group. ``chosen`` goes to `table_request`."""
    if options.lags or options.rules.slices:
        name = "lags" if options.lags else "the paper's method"
        raise ValueError(f"a test of differences between groups does not take {name}")
    request = table_request(data, coding, aside=Aside("by", by), **chosen)
    assert request.aside is not None
    groups = as_groups(request.aside, request.given)
    # Only the largest group is checked: totals that differ between the groups do no harm.
    note_counts(request, np.flatnonzero(groups.ranks == groups.tally.argmax()))
    return replace(request, aside=groups), groups
