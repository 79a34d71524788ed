"""The page of a screen: of one table, of two, or of modules against traits."""

from collections import defaultdict
from typing import Any

import numpy as np

from jaxmrit._base.errors import kept_notes, require
from jaxmrit._base.text import in_words, plural, printable
from jaxmrit._modules.directness import directness
from jaxmrit._modules.duplicates import NEAR_COPY
from jaxmrit._modules.features import Features
from jaxmrit._modules.result import Modules, members_of, modules_of
from jaxmrit._pairwise.findings import Findings, findings
from jaxmrit._plot.signs import Signs, lacks_trend
from jaxmrit._report import measures, qq, screens
from jaxmrit._report.basis import Basis
from jaxmrit._report.drawings import heat_map
from jaxmrit._report.page import checked_path, write
from jaxmrit._report.parts import Entry, Group, Measure, Page, Rest, Section
from jaxmrit._report.views import screen_views
from jaxmrit._results.kept import Kept
from jaxmrit._results.origin import Origin
from jaxmrit._results.paragraph import paragraph

_MOST_MAPPED = 60, 24  # the rows and the columns of a heat map
_DIRECTNESS = (
    "How much of the relation the other columns do not explain, from 0 to 1. It ranks pairs and is "
    "not a test: no value proves that a link is direct."
)


def write_report(result: Kept, path: Any, resolution: float, command: Rest | None = None) -> None:
    target, origin = checked_path(path), result.origin
    require("networkx", "report")
    with kept_notes() as notes:
        modules = modules_of(result, resolution)
    basis, found, account = Basis.of(origin), findings(result), origin.account
    pairs, records = found.pairs, found.pairs.records
    entries, groups, copies = _grouped(_entries(pairs), found.copies, modules)
    flat = pairs.is_found & lacks_trend(records["trend"], records["strength"])
    page = Page(
        title=basis.title(_title(origin)),
        finding=[
            screens.answer(result, "is related", "are related"),
            _tested(basis, origin),
            basis.held,
            screens.error_rate(account),
            screens.scope(pairs),
        ],
        cautions=[*_cautions(origin), *basis.cautions(), *notes],
        facts=basis.facts(account.untested),
        entries=entries,
        groups=groups,
        ends=np.stack([records["i"], records["j"]]),
        is_found=pairs.is_found,
        measures=[
            measures.strength(records["strength"]),
            measures.trend(records["trend"]),
            *measures.qvalue(pairs),
            measures.evidence(records["log_bayes_factor"]),
            Measure("Directness", _DIRECTNESS, directness(pairs)),
            measures.observations(records["n"]),
            *measures.remarks(records["confounded"], flat & ~np.isnan(records["trend"])),
        ],
        plots=screen_views(
            basis, records, origin.derived(Features).ranks, [e.name for e in entries]
        ),
        sections=_sections(found, entries, range(copies), range(copies, len(groups))),
        example=None if account.shuffled else next(iter(found.clearest), None),
        rest=screens.rest(pairs, result, command),
        methods=paragraph(origin),
    )
    write(page, target)


def _title(origin: Origin) -> str:
    if origin.account.shuffled:
        return "Shuffled columns"
    return "Modules against traits" if origin.account.members else "Related columns"


def _tested(basis: Basis, origin: Origin) -> str:
    columns, split = origin.request.columns, origin.request.split
    which = f"{plural(len(columns), 'column')} against each other"
    if split is not None:
        sides = columns[:split], columns[split:]
        first, second = (
            in_words([c.name for c in each]) if len(each) < 4 else plural(len(each), "column")
            for each in sides
        )
        first = (
            f"{plural(split, 'module')} (groups of related columns, each summed up in one score)"
            if origin.account.members
            else first
        )
        which = f"{first} against {second}"
    return (
        f"We tested {which}, in {basis.rows}, for a relation of any shape: a line, a curve, or a "
        "difference between groups."
    )


def _cautions(origin: Origin) -> list[str]:
    account = origin.account
    if account.shuffled:
        return [
            "This is a check. Each column was first shuffled on its own, so every relation on this "
            "page is false."
        ]
    many = "So many pairs are related that being one of them says little. Go by their strength."
    return [
        screens.NO_CAUSE,
        screens.NO_PROOF,
        *[many] * (account.found > max(account.tested / 3, 30)),
    ]


def _entries(pairs: Kept) -> list[Entry]:
    entries = screens.entries(pairs)
    for number, members in enumerate(pairs.origin.account.members):
        names = list(map(printable, members))
        about = f"Its score sums up {plural(len(names), 'column')}, and rises with {names[0]}."
        entries[number] = entries[number]._replace(
            name=f"Module {number} ({names[0]})", about=about, members=names
        )
    return entries


def _grouped(
    entries: list[Entry], copies: np.ndarray, modules: Modules | None
) -> tuple[list[Entry], list[Group], int]:
    """The entries with their groups; those groups; and how many of them are near-duplicates."""
    alike = defaultdict(list)
    for index, label in enumerate(copies.tolist()):
        alike[label].append(index)
    several = (each for each in alike.values() if len({entries[k].name for k in each}) > 1)
    groups = [
        Group(f"{len(each)} near-duplicates", each, 4)
        for each in sorted(several, key=len, reverse=True)
    ]
    count = len(groups)
    for number, members in enumerate(members_of(modules) if modules else ()):
        assert modules is not None
        title = f"Module {number}: {plural(len(members), 'column')}"
        groups.append(Group(title, members, len(modules.hubs[number])))
    for number, group in enumerate(groups):
        for index in group.members:
            entries[index] = entries[index]._replace(groups=[*entries[index].groups, number])
    return entries, groups, count


def _sections(
    found: Findings, entries: list[Entry], copies: range, modules: range
) -> list[Section]:
    pairs, origin = found.pairs, found.pairs.origin
    sections = []
    if quantiles := origin.account.shuffled:
        text = (
            "The p-values against those of an exact test, with the smallest at the top right. They "
            "hold if the points lie in the grey band or under it, where the test is "
            "cautious. Points "
            "well above it would make false discoveries in the real table too."
        )
        sections.append(Section("qq", "Do the p-values hold?", text, drawing=qq.plot(quantiles)))
    if pairs.symmetric:
        text = (
            "Strong relations that the other columns explain least. This is a ranking and "
            "not a test."
        )
        sections.append(Section("direct", "The most direct pairs", text, gallery=found.direct))
    else:
        sections += _heat_map(pairs, entries)
        sections.append(
            Section(
                "clearest", "The clearest pairs", "Those with the most evidence.", found.clearest
            )
        )
    text = (
        "Clearly related, although their rank correlation is within three standard errors of zero."
    )
    sections.append(Section("missed", "Pairs that a correlation would miss", text, found.missed))
    if pairs.symmetric:
        text = (
            "Groups of related columns, each led by those that best stand for it. Modules are a "
            "summary and not a test: other rows would move their borders."
        )
        sections.append(Section("modules", "Modules", text, groups=modules))
    text = (
        "Each column of a group nearly repeats another in it, up or down or under other "
        "labels, with "
        f"a rank correlation or a strength of at least {NEAR_COPY}. Above, a group counts as "
        "one column."
    )
    if copies or pairs.symmetric:
        sections.append(Section("duplicates", "Near-duplicate columns", text, groups=copies))
    listed = np.flatnonzero(pairs.is_found | (pairs.is_found.sum() < 1)).tolist()
    text = (
        "The related pairs" if pairs.is_found.any() else "None here is related. These came nearest"
    )
    text += ", with the most evidence first. Choose a heading to sort."
    return [*sections, Section("pairs", "Table of pairs", text, table=listed)]


def _heat_map(pairs: Kept, entries: list[Entry]) -> list[Section]:
    """For two tables: the columns of each that have the clearest relations."""
    records, is_found = pairs.records, pairs.is_found
    axes = [
        np.sort(list(dict.fromkeys(records[end][is_found].tolist()))[:most])
        for end, most in zip("ij", _MOST_MAPPED, strict=True)
    ]
    sides = list(map(len, pairs.labels))
    if not is_found.any() or (sides[1] < 2 and not pairs.origin.account.members):
        return []
    ends = zip(records["i"].tolist(), records["j"].tolist(), strict=True)
    numbers = {both: pair for pair, both in enumerate(ends)}
    cells = np.array([[numbers.get((i, j), -1) for j in axes[1]] for i in axes[0]])
    trend, strength = (np.append(records[name], np.nan)[cells] for name in ("trend", "strength"))
    signs = Signs.of(trend, strength, np.append(is_found, False)[cells])
    rows, columns = signs.order()
    order = np.ix_(rows, columns)
    drawing = heat_map(
        Signs._make(each[order] for each in signs),
        cells[order],
        (axes[0][rows], axes[1][columns]),
        [entry.name for entry in entries],
    )
    text = (
        f"Those with the clearest relations: {rows.size:,} of {sides[0]:,} down the side, and "
        f"{columns.size:,} of "
        f"{sides[1]:,} along the top. Like ones are together. Choose a cell for its plot."
    )
    return [Section("map", "Heat map", text, drawing=drawing)]
