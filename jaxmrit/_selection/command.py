"""``jaxmrit select``."""

from argparse import Namespace

from jaxmrit._cli.console import Console
from jaxmrit._cli.steps import check_outputs, chosen_options, given_names, read, timed
from jaxmrit._files.export import WRITERS, write_table


def run(args: Namespace, console: Console) -> None:
    check_outputs(args, WRITERS)
    if (args.target is None) == (args.named_target is None):
        raise ValueError("name the target once, as in: jaxmrit select FILE --target COL")
    args.target = args.named_target if args.target is None else args.target
    frame = read(args, [args.target, *(args.given or ())])
    given = set(given_names(args, frame))
    options = chosen_options(args, "progress", "alpha", "max_columns", "subsamples")
    from jaxmrit._selection.call import select
    from jaxmrit._selection.result import selection_fields

    with timed(console, args):
        found = select(frame, args.target, given=given, **options)
        text = str(found)
        try:
            fields = selection_fields(found) if args.out or args.stand_ins else {}
        except KeyboardInterrupt as stop:  # among the stand-ins
            stop.add_note(text)
            raise
    if args.out:
        write_table(args.out, [fields])
    if args.out != "-":
        print(found if args.stand_ins else text)
