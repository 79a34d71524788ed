"""The screen of ``jaxmrit differential``, and what it prints and writes."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.display import aligned
from jaxmrit._base.errors import kept_notes
from jaxmrit._base.options import RunOptions, parse_options
from jaxmrit._base.text import plural, printable, shorten
from jaxmrit._cli import steps
from jaxmrit._cli.again import again
from jaxmrit._cli.console import Console
from jaxmrit._cli.listing import Fill, Listing, screening, summary
from jaxmrit._differential.call import grouped_request
from jaxmrit._differential.factory import ByGroups
from jaxmrit._differential.report import MOST_PAIRS
from jaxmrit._differential.result import (
    LEGEND,
    Differences,
    difference_fields,
    difference_rows,
    groups_of,
    write_report,
)
from jaxmrit._files.export import write_table
from jaxmrit._files.provenance import Provenance
from jaxmrit._results.kept import Kept
from jaxmrit._results.origin import Origin
from jaxmrit._screening.checkpoint import coding_for


def show(args: Namespace, console: Console, frame: Any) -> None:
    chosen = steps.chosen_options(args, "progress", "checkpoint", "fdr_method")
    options, how = parse_options(chosen | {"pvalue": True})
    given = set(steps.given_names(args, frame))
    adjusted = steps.adjusted(args, frame)
    with kept_notes() as notes:
        request, by = grouped_request(
            frame, args.by, coding_for(chosen), options, given=given, **adjusted
        )
    how = replace(how, haste=steps.haste_for(args, request.pairs.size))
    origin = Origin(request, options, how, args.fdr or DEFAULT_FDR)
    fill = screening(console, Provenance.of(frame).noted(notes), factory=ByGroups(by))
    present(args, console, origin, fill, how)


def present(
    args: Namespace, console: Console, origin: Origin, fill: Fill, how: RunOptions | None = None
) -> None:
    groups, by = groups_of(origin), origin.request.aside
    with Listing(args, origin) as listing:
        run = replace(how or parse_options({})[1], top=MOST_PAIRS if args.report else 1)
        found = fill(listing, run, True)
        listing.save(Differences)
        shown = Differences(listing.first(args.fdr), groups)
        if args.out:
            parts = (Differences(part, groups) for part in listing.parts())
            write_table(args.out, map(difference_fields, parts))
    if args.report:
        write_report(Differences(Kept.of(found, origin), groups), args.report, again(args, None))
    if args.plot:
        steps.save_plot(Differences(listing.first(), groups).plot(), args.plot)

    sizes = ", ".join(f"{shorten(k, 20)} ({plural(g.rows.size, 'row')})" for k, g in groups.items())
    text = f"Groups of {by and printable(by.name)}: {sizes}.\n"
    text += summary(args, origin, len(shown))
    text += f"\n\n{shown.methods()}" if args.methods else ""
    if args.out == "-":
        console.say(text)
        return
    if len(shown):
        print(aligned(difference_rows(shown), left=2), "", LEGEND, sep="\n")
    print(text)
