"""``jaxmrit show``."""

from argparse import Namespace

from jaxmrit._cli.console import Console
from jaxmrit._pairwise.command import check_outputs


def run(args: Namespace, console: Console) -> None:
    check_outputs(args)
    if bool(args.traits) != (args.meta is not None):
        raise ValueError("pass --traits and --meta together: the one names columns of the other")
    from jaxmrit._saved.listing import show

    show(args, console)
