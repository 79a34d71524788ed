"""The flags that commands share, and those of ``jaxmrit test``."""

from argparse import Action, ArgumentParser, BooleanOptionalAction
from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin

from jaxmrit._base.checks import integer, probability
from jaxmrit._base.options import DeviceOptions, defined

READ_FLAGS = [
    "columns", "exclude", "keep", "categorical", "transpose", "header", "skip_rows", "delimiter",
    "decimal", "dayfirst", "encoding", "na", "sheet", "layer", "block", "rank",
]  # fmt: skip
TEST_FLAGS = [name for name in defined(DeviceOptions) if name not in ("pvalue", "categorical")]
NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COL"}
GIVEN = {**NAMES, "help": "test given these columns"}
PICTURE: dict[str, Any] = {"metavar": "FILE", "help": "save a picture as .png, .svg or .pdf"}
TABLES = ".csv, .tsv, .parquet, .json, or - for stdout"


def checked(kind: type, check: Callable[..., Any], *limits: int) -> dict[str, Any]:
    """The settings of a flag whose value has to pass one of `_base.checks`."""

    class Checked(Action):
        def __call__(self, _: Any, args: Any, value: Any, flag: str | None = None) -> None:
            setattr(args, self.dest, check(flag, value, *limits))

    return {"type": kind, "action": Checked}


COUNT, POSITIVE_COUNT = (checked(int, integer, least) for least in (0, 1))
PROBABILITY = checked(float, probability)


def _count_or_all(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text


def add_options(group: Any, *names: str) -> None:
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
        elif hint is bool:
            kind, shown = {"action": "store_true"}, ""
        elif bool in get_args(hint):
            kind = {"action": BooleanOptionalAction}
        group.add_argument(f"--{name.replace('_', '-')}", help=option.help + shown, **kind)


def add_file(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="CSV, Excel, Parquet, Stata, .h5ad and more, or - for stdin"
    )


def add_shared(parser: ArgumentParser, table: bool = True) -> None:
    add = parser.add_argument_group("choosing columns").add_argument
    if table:
        add("--columns", **NAMES, help="use only these")
        add("--exclude", **NAMES, help="leave these out")
        add("--keep", **NAMES, help="use these although they look like row numbers or IDs")
    add("--categorical", **NAMES, help="treat these as unordered categories")
    order = "a column and its labels from low to high, as in: size S M L; may be repeated"
    add("--order", nargs="+", action="append", metavar=("COL", "LABEL"), help=order)
    add("--transpose", action="store_true", help="the variables are in rows, as genes often are")

    add = parser.add_argument_group("reading the file (detected unless given)").add_argument
    add("--header", action=BooleanOptionalAction, help="whether the first row holds names")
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
    add("--block", metavar="WORDS", help="with --transpose: the samples named so, as LFQ intensity")
    add("--rank", metavar="RANK", help="of names like k__A|p__B, keep one rank: species, or 2")

    add_options(parser.add_argument_group("the test"), *TEST_FLAGS)


def _share_or_count(text: str) -> float:
    return int(text) if text.isdecimal() else float(text)


def add_adjustments(parser: ArgumentParser, many: bool = True) -> None:
    add = parser.add_argument_group(
        "from the whole table, whichever columns are tested"
    ).add_argument
    add("--depth", action="store_true", help="for counts: test given each row's total")
    shares = "for shares, or counts that a few columns dominate: test given each row's scale"
    add("--compositional", action="store_true", help=shares)
    add("--factors", **COUNT, metavar="K", help="test given the table's first K hidden factors")
    if many:
        rare = "drop columns with a value other than 0 in under this share, or number, of rows"
        add("--min-present", type=_share_or_count, metavar="S", help=rare)


def add_screen(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--top", **POSITIVE_COUNT, default=20, metavar="K", help="how many pairs to show (20)")
    add("--fdr", **PROBABILITY, metavar="Q", help="only discoveries, at this false-discovery rate")
    add("--checkpoint", metavar="DIR", help="save finished blocks here, and resume from them")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add_options(parser, "fdr_method", "progress")


def add_test(parser: ArgumentParser) -> None:
    add_file(parser)
    parser.add_argument("x", metavar="X", help="the name of a column")
    parser.add_argument("y", metavar="Y", help="the name of another")
    parser.add_argument("--given", **GIVEN)
    add_adjustments(parser, many=False)
    parser.add_argument("--plot", **PICTURE)
    parser.add_argument("--json", action="store_true", help="print the whole result as JSON")
    add_options(parser, "pvalue")
    add_shared(parser, table=False)
