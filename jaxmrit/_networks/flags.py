"""The flags of ``jaxmrit graph`` and ``jaxmrit network``."""

from argparse import ArgumentParser
from typing import Any

from jaxmrit._base.checks import integer
from jaxmrit._base.constants import MAX_PARENTS
from jaxmrit._cli.flags import (
    COUNT,
    PICTURE,
    PROBABILITY,
    REPORT,
    TABLES,
    add_file,
    add_options,
    add_shared,
    checked,
)


def add_graph(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--alpha", **PROBABILITY, default=0.05, metavar="A", help="level of each test (0.05)")
    add("--max-given", **COUNT, default=3, metavar="N", help="most columns to condition on (3)")
    _add_either(parser)


def add_network(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--alpha", **PROBABILITY, metavar="A", help="false-discovery rate of the edges (0.05)")
    parents = checked(int, integer, 1, MAX_PARENTS)
    add("--max-parents", **parents, metavar="N", help="most parents of a column (10)")
    add("--subsamples", **COUNT, metavar="N", help="learn again on this many halves of the rows")
    _add_either(parser)


def _add_either(parser: ArgumentParser) -> None:
    add_file(parser)
    add = parser.add_argument_group("what is known").add_argument
    tiers = "groups of columns in order of time, with commas inside a group: a,b c d,e"
    add("--tiers", nargs="+", action="extend", metavar="COLS", help=tiers)
    arrow: dict[str, Any] = {"nargs": 2, "action": "append", "metavar": ("FROM", "TO")}
    add("--required", **arrow, help="an arrow that has to be there; may be repeated")
    add("--forbidden", **arrow, help="an arrow that may not be there; may be repeated")
    formats = f"write the edges: .dot, {TABLES}"
    parser.add_argument("--out", metavar="FILE", help=formats)
    parser.add_argument("--plot", **PICTURE)
    parser.add_argument("--report", **REPORT)
    add_options(parser, "progress")
    add_shared(parser)
