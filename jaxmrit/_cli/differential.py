"""``jaxmrit differential``."""

from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from jaxmrit._api.differences import grouped_request
from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.display import aligned
from jaxmrit._base.options import parse_options
from jaxmrit._base.text import plural, printable, shorten
from jaxmrit._cli.common import (
    check_outputs,
    chosen_options,
    given_names,
    is_hurried,
    read,
    save_plot,
    timed,
)
from jaxmrit._cli.console import Console
from jaxmrit._cli.pairs import check_listing, connect, summary
from jaxmrit._cli.spool import spooled
from jaxmrit._data.coding import Coding
from jaxmrit._devices.launcher import Placement
from jaxmrit._differential.tester import ByGroups
from jaxmrit._files.export import WRITERS, write_table
from jaxmrit._files.provenance import Provenance
from jaxmrit._results.differences import (
    LEGEND,
    Differences,
    difference_fields,
    difference_rows,
    groups_of,
)
from jaxmrit._results.origin import Account, Origin
from jaxmrit._results.pairwise import result_of
from jaxmrit._screening.gather import screen


def run(args: Namespace, console: Console) -> None:
    check_listing(args)
    chosen = chosen_options(args, "progress", "checkpoint", "fdr_method")
    options, how = parse_options(chosen | {"pvalue": True, "top": 1})
    check_outputs(args, WRITERS)
    frame = read(args, [args.by, *(args.given or ())])
    given = set(given_names(args, frame))
    request, by = grouped_request(frame, args.by, Coding.of(chosen), options, given=given)
    how = replace(how, hurried=is_hurried(options, request.pairs.size))
    origin = Origin(request, options, Placement.of(how))
    groups = groups_of(origin, by)
    with ExitStack() as stack:
        how = replace(how, client=stack.enter_context(connect(args)) if args.scheduler else None)
        spool = stack.enter_context(spooled(args, "log_bayes_factor"))

        def watch(records: np.ndarray) -> None:
            console.release()
            spool.add(records)

        def result(records: np.ndarray) -> Differences:
            return Differences(result_of(screened, origin, records), groups)

        with timed(console, args):
            screened = screen(request, options, how, watch, factory=ByGroups(by))
            shown = result(spool.shown(screened.family, args.fdr))
            rows = difference_rows(shown)
        if args.out:
            write_table(args.out, (difference_fields(result(part)) for part in spool.replay()))
    if args.plot:
        save_plot(result(spool.first).plot(), args.plot)

    origin.account = Account.of(screened, args.fdr or DEFAULT_FDR, (), *Provenance.of(frame)[1:])
    sizes = ", ".join(f"{shorten(k, 20)} ({plural(g.size, 'row')})" for k, g in groups.items())
    text = f"Groups of {printable(args.by)}: {sizes}.\n"
    text += summary(args, origin, len(shown), len(frame))
    if args.out == "-":
        console.say(text)
        return
    if len(shown):
        print(aligned(rows, left=2), "", LEGEND, sep="\n")
    print(text)
