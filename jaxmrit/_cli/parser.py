"""The commands and their flags. Nothing heavy is imported here, so that --help is instant."""

import argparse
from typing import Any, Literal, NoReturn, get_args, get_origin

from jaxmrit import __version__
from jaxmrit._base.options import DeviceOptions, Ranking, defined

READ_FLAGS = [
    "columns",
    "exclude",
    "keep",
    "categorical",
    "transpose",
    "header",
    "skip_rows",
    "delimiter",
    "decimal",
    "dayfirst",
    "encoding",
    "na",
    "sheet",
    "layer",
]
TEST_FLAGS = [name for name in defined(DeviceOptions) if name not in ("pvalue", "categorical")]
_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COL"}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break as soon as a flag was added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see '{self.prog} --help')")


def _count_or_all(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text


def _add_options(group: Any, *names: str) -> None:
    """The flags of these options of the library."""
    for name in names:
        hint, option = defined()[name]
        shown = "" if option.default is None else f" ({option.default})"
        kind: dict[str, Any] = {"type": _count_or_all}
        if name in ("time", "subject"):
            kind = {"metavar": "COL"}
        elif get_origin(hint) is Literal:
            kind = {"choices": get_args(hint)}
        elif hint is float:
            kind = {"type": float}
        elif bool in get_args(hint):
            kind = {"action": argparse.BooleanOptionalAction}
        group.add_argument(f"--{name.replace('_', '-')}", help=option.help + shown, **kind)


def _add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="CSV, Excel, Parquet, Stata, .h5ad and more, or - for stdin"
    )


def _add_shared(parser: argparse.ArgumentParser, table: bool = True) -> None:
    add = parser.add_argument_group("choosing columns").add_argument
    if table:
        add("--columns", **_NAMES, help="use only these")
        add("--exclude", **_NAMES, help="leave these out")
        add("--keep", **_NAMES, help="use these although they look like row numbers or IDs")
    add("--categorical", **_NAMES, help="treat these as unordered categories")
    add(
        "--order",
        nargs="+",
        action="append",
        metavar=("COL", "LABEL"),
        help="a column and its labels from low to high, as in: size S M L; may be repeated",
    )
    add("--transpose", action="store_true", help="the variables are in rows, as genes often are")

    add = parser.add_argument_group("reading the file (detected unless given)").add_argument
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names")
    add("--skip-rows", type=int, metavar="N", help="lines to skip at the top")
    add("--delimiter", metavar="CHAR", help="one character, 'tab' or 'space'")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--dayfirst", action="store_true", default=None, help="01/02/2024 is 1 February")
    add("--monthfirst", action="store_false", default=None, dest="dayfirst", help="it is 2 January")
    add("--encoding", metavar="NAME", help="such as cp1250 or shift_jis")
    add(
        "--na", nargs="+", action="extend", metavar="WORD", help="more spellings of a missing value"
    )
    add("--sheet", metavar="NAME", help="the Excel sheet, or the file in a zip archive")
    add("--layer", metavar="NAME", help="the layer of an .h5ad file, or raw")

    _add_options(parser.add_argument_group("the test"), *TEST_FLAGS)


def _add_screen(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--top", type=int, default=20, metavar="K", help="how many pairs to show (20)")
    add("--fdr", type=float, metavar="Q", help="show only discoveries at this false-discovery rate")
    add("--checkpoint", metavar="DIR", help="save finished blocks here, and resume from them")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    _add_options(parser, "fdr_method", "progress")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="jaxmrit",
        description="Find which columns of a table are related, in any shape.",
        epilog="Start with 'jaxmrit demo'. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"jaxmrit {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )

    picture: dict[str, Any] = {"metavar": "FILE", "help": "save a picture as .png, .svg or .pdf"}
    given = {**_NAMES, "help": "test given these columns"}
    depth: dict[str, Any] = {
        "action": "store_true",
        "help": "for a table of counts: test given each row's total over the whole table",
    }

    demo = command("demo", "find planted relations in a generated table")
    demo.add_argument("--seed", type=int, default=0, help="of the table (0)")
    demo.add_argument("--plot", **picture)
    demo.add_argument("--table", metavar="FILE", help="save the table as CSV, to try commands on")

    pairs = command("pairs", "rank every pair of columns by its evidence of dependence")
    _add_file(pairs)
    add = pairs.add_argument
    add("--target", metavar="COL", help="test only the pairs with this column")
    add("--given", **given)
    add("--depth", **depth)
    add(
        "--shuffled",
        action="store_true",
        help="a check: shuffle each column on its own first, after which nothing should be found",
    )
    _add_screen(pairs)
    add(
        "--sort",
        type=lambda text: text.replace("-", "_"),
        choices=get_args(Ranking),
        default="log_bayes_factor",
        metavar="FIELD",
        help="log_bayes_factor (default), pvalue, strength, trend, mutual_information, no_trend "
        "for strong pairs that neither rise nor fall, or directness for those that other columns "
        "explain least",
    )
    add(
        "--pvalue",
        action=argparse.BooleanOptionalAction,
        help="default: on, unless they need simulating",
    )
    add(
        "--out",
        metavar="FILE",
        help="write every pair, or the --neighbors: .csv, .tsv, .parquet, .json, or - for stdout",
    )
    add("--plot", **picture)
    add(
        "--plot-kind",
        choices=("heatmap", "gallery", "spearman"),
        help="default: heatmap, or gallery with --target",
    )
    answers = pairs.add_argument_group("when too many pairs are related to read")
    _add_options(answers, "neighbors")
    add = answers.add_argument
    add("--report", metavar="FILE", help="write a page to read and to send: .html")
    add("--modules", metavar="FILE", help="write each column's module: .csv, .tsv, .parquet, .json")
    add("--graph", metavar="FILE", help="write the neighbours for Cytoscape or Gephi: .graphml")
    add("--resolution", type=float, default=1.0, metavar="R", help="more for smaller modules (1)")
    _add_shared(pairs)

    test = command("test", "test one pair of columns")
    _add_file(test)
    test.add_argument("x", metavar="X", help="the name of a column")
    test.add_argument("y", metavar="Y", help="the name of another")
    test.add_argument("--given", **given)
    test.add_argument("--depth", **depth)
    test.add_argument("--plot", **picture)
    test.add_argument("--json", action="store_true", help="print the whole result as JSON")
    _add_options(test, "pvalue")
    _add_shared(test, table=False)

    tables = ".csv, .tsv, .parquet, .json, or - for stdout"
    select = command("select", "find the fewest columns that a target needs")
    _add_file(select)
    add = select.add_argument
    add("target", nargs="?", metavar="TARGET", help="the column to explain")
    add("--target", dest="named_target", metavar="COL", help="the same, as a flag")
    add("--given", **_NAMES, help="always hold these columns fixed")
    add("--depth", **depth)
    add("--alpha", type=float, metavar="A", help="chance of choosing any needless column (0.05)")
    add("--out", metavar="FILE", help=f"write the chosen columns: {tables}")
    _add_options(select, "progress")
    _add_shared(select)

    differential = command("differential", "find the pairs whose relation differs between groups")
    _add_file(differential)
    add = differential.add_argument
    add("--by", required=True, metavar="COL", help="the column that says which group a row is in")
    add("--given", **given)
    add("--depth", **depth)
    add("--out", metavar="FILE", help=f"write every pair: {tables}")
    add("--plot", metavar="FILE", help="draw the first pair in each group: .png, .svg or .pdf")
    _add_screen(differential)
    _add_shared(differential)

    graph = command("graph", "learn a causal graph over the columns, by the PC algorithm")
    add = graph.add_argument
    add("--alpha", type=float, default=0.05, metavar="A", help="level of each test (0.05)")
    add("--max-given", type=int, default=3, metavar="N", help="most columns to condition on (3)")

    network = command("network", "learn a Bayesian network, by a search over orders")
    add = network.add_argument
    add("--alpha", type=float, metavar="A", help="false-discovery rate of the edges (0.05)")
    add("--max-parents", type=int, metavar="N", help="most parents of a column (10)")
    add("--subsamples", type=int, metavar="N", help="learn again on this many halves of the rows")

    for each in (graph, network):
        _add_file(each)
        add = each.add_argument_group("what is known").add_argument
        tiers = "groups of columns in order of time, with commas inside a group: a,b c d,e"
        add("--tiers", nargs="+", action="extend", metavar="COLS", help=tiers)
        arrow: dict[str, Any] = {"nargs": 2, "action": "append", "metavar": ("FROM", "TO")}
        add("--required", **arrow, help="an arrow that has to be there; may be repeated")
        add("--forbidden", **arrow, help="an arrow that may not be there; may be repeated")
        formats = f"write the edges: .dot, {tables}"
        each.add_argument("--out", metavar="FILE", help=formats)
        each.add_argument("--plot", **picture)
        _add_options(each, "progress")
        _add_shared(each)
    return parser
