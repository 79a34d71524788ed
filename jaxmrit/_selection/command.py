"""``jaxmrit select``."""

from argparse import Namespace

from jaxmrit._base.haste import in_haste
from jaxmrit._cli.console import Console
from jaxmrit._cli.steps import (
    adjusted,
    check_outputs,
    chosen_options,
    flags,
    given_names,
    haste_for_sets,
    read,
    timed,
)
from jaxmrit._files.export import WRITERS, write_table

_SETS = 10  # about how many sets of conditions a column is tested under


def run(args: Namespace, console: Console) -> None:
    check_outputs(args, WRITERS)
    if (args.target is None) == (args.named_target is None):
        raise ValueError("name the target once, as in: jaxmrit select FILE --target COL")
    args.target = args.named_target if args.target is None else args.target
    frame = read(args, [args.target, *(args.given or ())])
    chosen = {"given": set(given_names(args, frame)), **adjusted(args, frame)}
    options, own = (
        chosen_options(args, "progress"),
        flags(args, ("alpha", "max_columns", "subsamples")),
    )
    from jaxmrit._selection.call import selected
    from jaxmrit._selection.result import selection_fields

    tests = frame.shape[1] * _SETS * (1 + (args.subsamples or 0))
    with timed(console, args), in_haste(haste_for_sets(args, tests, len(frame))):
        found = selected(frame, args.target, chosen, options, **own)
        text = str(found)
        try:
            fields = selection_fields(found) if args.out or args.stand_ins else {}
            if args.report:
                found.report(args.report)
        except KeyboardInterrupt as stop:  # among the stand-ins
            stop.add_note(text)
            raise
    if args.out:
        write_table(args.out, [fields])
    if args.out != "-":
        print(found if args.stand_ins else text)
