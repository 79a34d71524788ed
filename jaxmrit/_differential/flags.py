"""The flags of ``jaxmrit differential``."""

from argparse import ArgumentParser

from jaxmrit._cli.flags import (
    GIVEN,
    REPORT,
    TABLES,
    add_adjustments,
    add_file,
    add_screen,
    add_shared,
)


def add_differential(parser: ArgumentParser) -> None:
    add_file(parser)
    add = parser.add_argument
    add("--by", required=True, metavar="COL", help="the column that says which group a row is in")
    add("--given", **GIVEN)
    add_adjustments(parser)
    add("--out", metavar="FILE", help=f"write every pair: {TABLES}")
    add("--plot", metavar="FILE", help="draw the first pair in each group: .png, .svg or .pdf")
    add("--report", **REPORT)
    add_screen(parser)
    add_shared(parser)
