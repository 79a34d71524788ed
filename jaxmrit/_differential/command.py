"""``jaxmrit differential``."""

from argparse import Namespace

from jaxmrit._cli import steps
from jaxmrit._cli.console import Console
from jaxmrit._files.export import WRITERS


def run(args: Namespace, console: Console) -> None:
    steps.check_outputs(args, WRITERS)
    frame = steps.read(args, [args.by, *(args.given or ())])
    from jaxmrit._differential.listing import show

    show(args, console, frame)
