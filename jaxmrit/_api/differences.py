"""The entry point for differences between groups."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from jaxmrit._base.checks import flag
from jaxmrit._base.options import Options, ScreenOptions, parse_options, shows_options
from jaxmrit._data.coding import Coding
from jaxmrit._data.frames import choose_layer
from jaxmrit._data.groups import as_groups
from jaxmrit._data.request import Request, table_request
from jaxmrit._devices.launcher import Placement
from jaxmrit._results.differences import Differences, groups_of
from jaxmrit._results.origin import Origin
from jaxmrit._results.pairwise import result_of
from jaxmrit._screening.gather import screen
from jaxmrit._testers.notes import note_depth


@shows_options
def differential(
    data: Any,
    by: Any,
    *,
    pairs: Any = None,
    given: Any = None,
    layer: str | None = None,
    depth: bool = False,
    **options: Unpack[ScreenOptions],
) -> Differences:
    """Find the pairs of columns whose relation differs between groups of rows, in any shape.

    ``by`` names a column, or holds each row's group. A shift or a change of scale in one column is
    no difference. The other arguments are those of `pairwise`, and p-values are always given. The
    options of the search apply only to each group's strength and trend.

    >>> import numpy as np, jaxmrit as jm
    >>> a, b, c = np.random.default_rng(0).normal(size=(3, 400))
    >>> treated = np.arange(400) % 2 == 1
    >>> table = {"a": a, "b": b + 3 * treated, "c": c + treated * a**2}
    >>> (jm.differential(table, treated).qvalue < 0.01).tolist()
    [False, True, False]
    """
    checked, run = parse_options(options | {"pvalue": True})
    depth = depth is not None and flag("depth", depth)
    table, coding = choose_layer(data, layer), Coding.of(options)
    request = grouped_request(table, by, pairs, given, coding, checked, depth)
    found = screen(request, checked, run)
    origin = Origin(request, checked, Placement.of(run))
    return Differences(result_of(found, origin, found.records), groups_of(origin))


def grouped_request(
    data: Any, by: Any, pairs: Any, given: Any, coding: Coding, options: Options, depth: bool
) -> Request:
    if options.lags or options.rules.slices:
        name = "lags" if options.lags else "the paper's method"
        raise ValueError(f"a test of differences between groups does not take {name}")
    request = table_request(data, coding, pairs=pairs, given=given, depth=depth, apart=("by", by))
    assert request.groups is not None
    groups = as_groups(request.groups, request.given)
    # Only the largest group is checked: totals that differ between the groups do no harm.
    note_depth(request, np.flatnonzero(groups.ranks == groups.tally.argmax()))
    return replace(request, groups=groups)
