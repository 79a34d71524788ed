"""``jaxmrit pairs``."""

from argparse import Namespace
from pathlib import Path

from jaxmrit._base.errors import kept_notes, require
from jaxmrit._cli import steps
from jaxmrit._cli.console import Console
from jaxmrit._files.export import WRITERS, check_writable
from jaxmrit._screening.checkpoint import begun

_SUFFIXES = {"modules": tuple(WRITERS), "graph": (".graphml",)}


def run(args: Namespace, console: Console) -> None:
    if args.pvalue is False and (args.fdr or args.sort == "pvalue" or args.shuffled):
        raise ValueError("--fdr, --sort pvalue and --shuffled need p-values; drop --no-pvalue")
    check_outputs(args)
    version, had_pvalues = begun(args.checkpoint)
    target = [] if args.target is None or args.other else [args.target]
    with kept_notes() as notes:
        needed = [*(args.given or ()), *target, *(args.traits or ())]
        frame, other = steps.read_both(args, needed, version=version)
    from jaxmrit._pairwise.listing import show

    show(args, console, frame, other, notes, had_pvalues)


def check_outputs(args: Namespace) -> None:
    """Refuse before the screen what would fail after it."""
    steps.check_outputs(args, WRITERS)
    within, between = (steps.flags(args, k) for k in (("modules", "traits"), ("target", "other")))
    if within and between:
        raise ValueError(
            f"--{min(within)} needs the pairs among all the columns; drop --{min(between)}"
        )
    if args.traits or args.report:
        require("networkx", "report")
    if args.out and args.modules and Path(args.out).resolve() == Path(args.modules).resolve():
        raise ValueError("--out and --modules name the same file; name two")
    for name, suffixes in _SUFFIXES.items():
        if (path := getattr(args, name)) is not None:
            check_writable(path, suffixes, f"--{name}", *steps.inputs(args))
            require("networkx", "report")
