"""The page of a selection."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxmrit._base.text import in_words, plural, printable
from jaxmrit._report import measures, screens
from jaxmrit._report.basis import Basis
from jaxmrit._report.page import write
from jaxmrit._report.parts import Entry, Group, Measure, Page, Section
from jaxmrit._report.views import own_views
from jaxmrit._selection.search import Blanket
from jaxmrit._selection.target import Target

_STABILITY = "The share of random halves of the rows on which the column was chosen too."


def write_report(
    path: Any,
    basis: Basis,
    target: Target,
    found: Blanket,
    stand_ins: Mapping[Hashable, Sequence[Hashable]],
    stability: Mapping[Hashable, float],
) -> None:
    columns, chosen, records = target.columns, list(found.chosen), found.records
    name, names = printable(target.column.name), [column.name for column in columns]
    groups = [
        Group(f"Could stand in for {printable(own)}", list(map(names.index, others)))
        for own, others in stand_ins.items()
        if others
    ]
    entries = []
    for index, own in enumerate(names):
        about = (
            "It was not chosen: no test showed that it adds to what the chosen columns say "
            f"about {name}."
        )
        about = "" if index in chosen else about + " On its own it may well be related."
        titled = f"Could stand in for {printable(own)}"
        inside = [
            k for k, group in enumerate(groups) if index in group.members or group.title == titled
        ]
        entries.append(Entry(printable(own), about, inside))
    shares = [stability[names[index]] for index in chosen if stability]
    tests = [
        [
            columns[index],
            target.column,
            *target.given,
            *(columns[k] for k in sorted(chosen) if k != index),
        ]
        for index in chosen
    ]
    needed = f": {in_words([names[index] for index in chosen])}" * bool(chosen)
    page = Page(
        title=basis.title(f"What {name} needs"),
        finding=[
            f"{name} needs {len(chosen) or 'none'} of {plural(len(columns), 'column')}{needed}.",
            f"We looked, in {basis.rows}, for the fewest columns given which the others say "
            "nothing more about it.",
            basis.held,
            f"The chance that any needless column was chosen is about {target.alpha:g}.",
        ],
        cautions=[
            *["The search stopped at a limit, so more columns may be needed."] * bool(found.limit),
            f"A chosen column predicts {name}. It need not cause it: its effects are chosen "
            "as readily.",
            "Another sample may choose otherwise, above all where a column has stand-ins.",
            *basis.cautions(),
        ],
        facts=basis.facts(),
        entries=[*entries, Entry(name), *screens.untested(basis)],
        groups=groups,
        ends=np.array([chosen, [len(columns)] * len(chosen)], int),
        is_found=np.ones(len(chosen), bool),
        measures=[
            measures.strength(records["strength"]),
            measures.trend(records["trend"]),
            measures.pvalue(
                records["pvalue"], "It does not allow for the column's having been chosen."
            ),
            measures.evidence(records["log_bayes_factor"]),
            measures.observations(records["n"]),
            *[Measure("Stability", _STABILITY, shares, "share")] * bool(stability),
            *measures.remarks(records["confounded"]),
        ],
        plots=own_views(basis, tests),
        sections=[
            Section(
                "chosen",
                "What each column adds",
                "Each is shown with the other chosen columns held fixed.",
                range(min(len(chosen), 6)),
            ),
            Section(
                "pairs",
                "Table of the chosen columns",
                "Each was tested with the others held fixed.",
                table=range(len(chosen)),
            ),
            Section(
                "stand-ins",
                "Stand-ins",
                "Columns that would do nearly as well as a chosen one.",
                groups=range(len(groups)),
            ),
        ],
        headings=("Related to it, given the other chosen columns", ""),
    )
    write(page, path)
