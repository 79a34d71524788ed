"""The flags of ``jaxmrit pairs`` and ``jaxmrit demo``."""

from argparse import ArgumentParser, BooleanOptionalAction
from typing import get_args

from jaxmrit._base.checks import positive
from jaxmrit._base.options import Ranking
from jaxmrit._cli.flags import (
    COUNT,
    GIVEN,
    NAMES,
    PICTURE,
    REPORT,
    TABLES,
    add_adjustments,
    add_file,
    add_options,
    add_screen,
    add_shared,
    checked,
)


def add_demo(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", **COUNT, default=0, help="of the table (0)")
    parser.add_argument("--plot", **PICTURE)
    parser.add_argument("--table", metavar="FILE", help="save the table as CSV, to try commands on")


def add_pairs(parser: ArgumentParser) -> None:
    add_file(parser)
    add = parser.add_argument
    add("--target", metavar="COL", help="test only the pairs with this column")
    add("--given", **GIVEN)
    add_adjustments(parser, other=True)
    check = "a check: shuffle each column on its own first, after which nothing should be found"
    add("--shuffled", action="store_true", help=check)
    add_screen(parser)
    add("--pvalue", action=BooleanOptionalAction, help="default: on, unless they need simulating")
    add_options(parser, "exhaustive")
    add_outputs(parser)
    add_shared(parser, other=True)


def add_outputs(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--sort",
        type=lambda text: text.replace("-", "_"),
        choices=(*get_args(Ranking), "directness"),
        default="log_bayes_factor",
        metavar="FIELD",
        help="log_bayes_factor (default), pvalue, strength, trend, mutual_information, no_trend "
        "for strong pairs that neither rise nor fall, or directness for those that other columns "
        "explain least",
    )
    add("--out", metavar="FILE", help=f"write every pair, or the --neighbors: {TABLES}")
    add("--plot", **PICTURE)
    kinds = "heatmap", "trends", "gallery", "spearman"
    add("--plot-kind", choices=kinds, help="default: heatmap, or gallery with --target")
    answers = parser.add_argument_group("when too many pairs are related to read")
    add_options(answers, "neighbors")
    add = answers.add_argument
    add("--report", **REPORT)
    add("--modules", metavar="FILE", help="write each column's module: .csv, .tsv, .parquet, .json")
    add("--graph", metavar="FILE", help="write the neighbours for Cytoscape or Gephi: .graphml")
    finer = checked(float, positive)
    add("--resolution", **finer, default=1.0, metavar="R", help="more for smaller modules (1)")
    add("--traits", **NAMES, help="list, write and plot the modules against these columns instead")
