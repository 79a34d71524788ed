"""The page of a test of differences between groups."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from jaxmrit._base.text import in_words, plural, printable
from jaxmrit._report import measures, screens
from jaxmrit._report.basis import Basis
from jaxmrit._report.page import write
from jaxmrit._report.parts import Page, Rest, Section
from jaxmrit._report.series import Plots, View
from jaxmrit._results.kept import Kept
from jaxmrit._testers.conditional.conditions import held_fixed
from jaxmrit._testers.records import OK, strongest

MOST_PAIRS = 2000
"""Each pair of a page is tested again in each group, for its strength and trend there."""
_FEWEST_PAIRS, _FEATURED_PANELS = 200, 12


def in_page(result: Kept) -> Kept:
    """The discoveries, or else the pairs that came nearest."""
    count = np.clip(result.is_found.sum(), _FEWEST_PAIRS, MOST_PAIRS)
    pairs = result.take(strongest(result.records, count))
    return pairs.take(pairs.records["status"] == OK)


def write_report(
    target: Any,
    pairs: Kept,
    groups: Mapping[Hashable, np.ndarray],
    within: np.ndarray,
    rest: Rest,
    methods: str,
) -> None:
    """``groups`` has the rows of each, and ``within[pairs, groups]`` the records of their tests."""
    origin, records = pairs.origin, pairs.records
    basis, account, by = Basis.of(origin), origin.account, origin.request.aside
    assert by is not None
    name, labels = printable(by.name), list(map(printable, groups))
    sizes = [
        f"{label} ({plural(rows.size, 'row')})"
        for label, rows in zip(labels, groups.values(), strict=True)
    ]
    found = np.flatnonzero(pairs.is_found).tolist()
    listed = "The pairs that differ" if found else "None here differs. These came nearest"
    page = Page(
        title=basis.title(f"Relations that differ by {name}"),
        finding=[
            screens.answer(
                pairs,
                *(f"{verb} related differently from group to group" for verb in ("is", "are")),
            ),
            f"We compared the relations among {plural(len(origin.request.columns), 'column')} "
            f"between the groups of {name}: {in_words(sizes)}.",
            basis.held,
            screens.error_rate(account),
            screens.scope(pairs),
        ],
        cautions=[
            "This is about how two columns relate. A column that is merely higher or more spread "
            "out in one group makes no difference.",
            "Anything else that differs between the groups, such as a batch, may be the cause.",
            "A pair that was not found may still differ, too little for these rows to show.",
            *basis.cautions(),
        ],
        facts=basis.facts(account.untested) | {"Groups": sizes},
        entries=screens.entries(pairs),
        ends=np.stack([records["i"], records["j"]]),
        is_found=pairs.is_found,
        measures=[
            *(
                measures.strength(each, f" in {k}")
                for k, each in zip(labels, within["strength"].T, strict=True)
            ),
            *(
                measures.trend(each, f" in {k}")
                for k, each in zip(labels, within["trend"].T, strict=True)
            ),
            *measures.qvalue(pairs),
            measures.evidence(records["log_bayes_factor"], "the same relation in every group"),
            measures.observations(records["n"]),
        ],
        plots=_plots(basis, records, dict(zip(labels, groups.values(), strict=True))),
        sections=[
            Section(
                "clearest",
                "The clearest differences",
                "Each group has its own axes.",
                found[: np.clip(_FEATURED_PANELS // len(groups), 1, 4)],
            ),
            Section(
                "pairs",
                "Table of pairs",
                f"{listed}, with the most evidence first.",
                table=found or range(len(pairs)),
            ),
        ],
        headings=("Its relation to these differs", "Tested, with no clear difference"),
        example=next(iter(found), None),
        rest=rest,
        methods=methods,
    )
    write(page, target)


def _plots(
    basis: Basis, records: np.ndarray, groups: dict[str, np.ndarray]
) -> tuple[Plots, list[View]]:
    used, ends = np.unique([records["i"], records["j"]], return_inverse=True)
    given = held_fixed(basis.request.given, basis.options.variation)
    plots, panels = Plots(used.size * len(groups)), []
    for label, rows in groups.items() if used.size else ():
        columns = [basis.request.columns[index].subset(rows) for index in used]
        own = [column.subset(rows) for column in given]
        panels.append(plots.panel(columns, ends.reshape(2, -1), own, label=label))
    words = "The values in each group."
    words += " The shading allows for what was held fixed." * bool(given)
    return plots, [View("Values", words, panels)]
