"""The flags of ``jaxmrit select``."""

from argparse import ArgumentParser

from jaxmrit._cli.flags import (
    COUNT,
    NAMES,
    POSITIVE_COUNT,
    PROBABILITY,
    REPORT,
    TABLES,
    add_adjustments,
    add_file,
    add_options,
    add_shared,
)


def add_select(parser: ArgumentParser) -> None:
    add_file(parser)
    add = parser.add_argument
    add("target", nargs="?", metavar="TARGET", help="the column to explain")
    add("--target", dest="named_target", metavar="COL", help="the same, as a flag")
    add("--given", **NAMES, help="always hold these columns fixed")
    add_adjustments(parser)
    add("--alpha", **PROBABILITY, metavar="A", help="chance of choosing any needless column (0.05)")
    add("--max-columns", **POSITIVE_COUNT, metavar="K", help="stop once this many are chosen")
    add("--subsamples", **COUNT, metavar="N", help="choose again on this many halves of the rows")
    add("--stand-ins", action="store_true", help="list the columns that could replace each")
    add("--out", metavar="FILE", help=f"write the chosen columns: {TABLES}")
    add("--report", **REPORT)
    add_options(parser, "progress")
    add_shared(parser)
