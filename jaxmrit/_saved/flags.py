"""The flags of ``jaxmrit show``."""

from argparse import ArgumentParser

from jaxmrit._cli.flags import NAMES, add_listing, add_study
from jaxmrit._pairwise.flags import add_outputs


def add_show(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="what --save wrote")
    add("--target", metavar="COL", help="only the pairs with this column")
    add("--columns", **NAMES, help="only the pairs among these")
    add("--exclude", **NAMES, help="leave out the pairs with these")
    add_listing(parser)
    add_outputs(parser)
    add_study(parser, "meta")
