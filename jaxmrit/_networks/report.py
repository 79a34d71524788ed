"""The page of a graph or a network."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxmrit._base.text import plural, printable
from jaxmrit._networks.drawing import drawing
from jaxmrit._networks.links import Link
from jaxmrit._report import measures, screens
from jaxmrit._report.basis import Basis
from jaxmrit._report.page import write
from jaxmrit._report.parts import Entry, Measure, Page, Section
from jaxmrit._report.views import own_views

_MOST_DRAWN = 200  # nodes
_DIRECTION = (
    "\u201csettled\u201d if what was known beforehand, or the data, fix which way the link goes. "
    "Otherwise it could as well point the other way."
)
_HELD = "The columns that this link was tested given. It is still there with those held fixed."
_ASSUMES = (
    "The arrows are hypotheses. They assume no hidden common cause, no feedback and no "
    "selection of "
    "rows, and real tables seldom meet that."
)


def write_report(
    path: Any,
    basis: Basis,
    edges: Sequence[Any],
    drawn: tuple[list[Hashable], list[Link]],
    caveat: str,
    stability: Mapping[tuple, Any],
) -> None:
    """``edges`` are those of a `Graph` or a `Network`, and ``drawn`` is how they are drawn."""
    request, size = basis.request, len(drawn[0])
    columns = {column.name: column for column in (*request.given, *request.columns)}
    entries = {column.name: index for index, column in enumerate(request.columns)}
    edges = sorted(edges, key=lambda edge: -np.nan_to_num(edge.log_bayes_factor))
    always = [column.name for column in request.given]
    tests = [
        [columns[name] for name in dict.fromkeys((e.x, e.y, *always, *e.given))] for e in edges
    ]
    settled = sum(edge[2] for edge in edges)

    def field(name: str) -> list[Any]:
        return [getattr(edge, name) for edge in edges]

    shares = [
        Measure(
            f"{name.title()} recurs",
            f"The share of random halves of the rows that {key}.",
            [getattr(stability[e[:2]], name) for e in edges],
            "share",
        )
        for name, key in (("edge", "had this link"), ("arrow", "had it in this direction"))
        if stability
    ]
    pairs = {(edge.x, edge.y): pair for pair, edge in enumerate(edges)}
    diagram = Section(
        "diagram",
        "Diagram",
        "Causes are drawn above their effects. Choose a column for its links, or a line "
        "for its plot.",
    )
    page = Page(
        title=basis.title("Direct links"),
        finding=[
            f"{plural(len(edges), 'direct link')} among {plural(size, 'column')}, and the "
            f"direction of {settled:,} of them is settled.",
            f"Two columns are linked if, in {basis.rows}, they stay related when others are "
            "held fixed.",
            "Columns with no link may still be related, by way of others.",
        ],
        cautions=[caveat or _ASSUMES, "A weak link may have been missed.", *basis.cautions()],
        facts=basis.facts(),
        entries=[*(Entry(printable(name)) for name in entries), *screens.untested(basis)],
        ends=np.array([[entries[name] for name in field(end)] for end in "xy"], int),
        is_found=np.ones(len(edges), bool),
        measures=[
            Measure(
                "Direction",
                _DIRECTION,
                ["settled" if e[2] else "either way" for e in edges],
                "text",
            ),
            *(
                [measures.strength(field("strength"))]
                if all(hasattr(e, "strength") for e in edges)
                else []
            ),
            measures.pvalue(
                field("pvalue"), "It does not allow for the search that proposed the link."
            ),
            measures.evidence(field("log_bayes_factor")),
            *shares,
            Measure(
                "Held fixed",
                _HELD,
                [", ".join(map(printable, names)) for names in field("given")],
                "text",
            ),
        ],
        plots=own_views(basis, tests),
        sections=[
            *(
                [diagram._replace(drawing=drawing(*drawn, entries, pairs))]
                if size <= _MOST_DRAWN
                else []
            ),
            Section(
                "pairs", "Table of links", "With the most evidence first.", table=range(len(edges))
            ),
        ],
        headings=("Linked to it", ""),
        arrows=[getattr(edge, "directed", True) for edge in edges],
    )
    write(page, path)
