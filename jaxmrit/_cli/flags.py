"""The flags that commands share, and those of ``jaxmrit test``."""

from argparse import SUPPRESS, Action, ArgumentParser, BooleanOptionalAction
from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin

from jaxmrit._base.checks import integer, probability
from jaxmrit._base.options import DeviceOptions, defined

COLUMN_FLAGS = ["columns", "exclude", "keep", "categorical"]
TABLES_OF = "auto", "first", "other", "both"
"""Which tables a flag like --depth is for. "auto" is the first, and --other if that is alike."""
TEST_FLAGS = [name for name in defined(DeviceOptions) if name not in ("pvalue", "categorical")]
NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COL"}
GIVEN = {**NAMES, "help": "test given these columns"}
PICTURE: dict[str, Any] = {"metavar": "FILE", "help": "save a picture as .png, .svg or .pdf"}
REPORT: dict[str, Any] = {"metavar": "FILE", "help": "write a page to read and to send: .html"}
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


def add_shared(parser: ArgumentParser, table: bool = True, other: bool = False) -> None:
    add = parser.add_argument_group("choosing columns").add_argument
    if table:
        add("--columns", **NAMES, help="use only these")
        add("--exclude", **NAMES, help="leave these out")
        add("--keep", **NAMES, help="use these although they look like row numbers or IDs")
    add("--categorical", **NAMES, help="treat these as unordered categories")
    order = "a column and its labels from low to high, as in: size S M L; may be repeated"
    add("--order", nargs="+", action="append", metavar=("COL", "LABEL"), help=order)
    add_reading(parser.add_argument_group("reading the file (detected unless given)"))
    add_study(parser, *["other"] * other, "meta")
    add_options(parser.add_argument_group("the test"), *TEST_FLAGS)


def add_reading(group: Any, role: str = "") -> None:
    """The flags that each file of a study has its own of. Those with a ``role`` are not listed."""

    def add(name: str, help: str, **settings: Any) -> None:
        settings.setdefault("dest", f"{role}_{name}".lstrip("_").replace("-", "_"))
        flag = f"--{role}-{name}" if role else f"--{name}"
        group.add_argument(flag, help=SUPPRESS if role else help, **settings)

    add("transpose", "the variables are in rows, as genes often are", action="store_true")
    add("header", "whether the first row holds names", action=BooleanOptionalAction)
    add("skip-rows", "lines to skip at the top", type=int, metavar="N")
    add("delimiter", "one character, 'tab' or 'space'", metavar="CHAR")
    add("decimal", "the decimal mark: . or ,", metavar="MARK")
    dayfirst = {"default": None, "dest": f"{role}_dayfirst".lstrip("_")}
    add("dayfirst", "01/02/2024 is 1 February", action="store_true", **dayfirst)
    add("monthfirst", "it is 2 January", action="store_false", **dayfirst)
    add("encoding", "such as cp1250 or shift_jis", metavar="NAME")
    add(
        "na",
        "more spellings of a missing value, or a code like -999",
        **NAMES | {"metavar": "WORD"},
    )
    add("sheet", "the Excel sheet, or the file in a zip archive", metavar="NAME")
    add("layer", "the layer of an .h5ad file, or raw", metavar="NAME")
    add("block", "with --transpose: the samples named so, as LFQ intensity", metavar="WORDS")
    add("rank", "of names like k__A|p__B, keep one rank: species, s or 2", metavar="RANK")


def add_study(parser: ArgumentParser, *roles: str) -> None:
    own = f"each has its own flags for reading, such as --{roles[0]}-sheet"
    group = parser.add_argument_group("more files of the study, joined by ID", own)
    helps = {
        "other": "test each column against each of this table's",
        "meta": "a sample sheet, with the columns that flags such as --given name",
    }
    for role in roles:
        group.add_argument(f"--{role}", metavar="FILE", help=helps[role])
        add_reading(group, role)
    ids = "the column of IDs, if not the rows' labels; a list, as a,b, makes an ID together"
    group.add_argument("--id", action="append", metavar="COL", help=ids)


def _share_or_count(text: str) -> float:
    return int(text) if text.isdecimal() else float(text)


def add_adjustments(parser: ArgumentParser, many: bool = True, other: bool = False) -> None:
    add = parser.add_argument_group(
        "from the whole table, whichever columns are tested"
    ).add_argument
    which: dict[str, Any] = {"action": "store_true"}
    if other:
        which = {
            "nargs": "?",
            "const": TABLES_OF[0],
            "choices": TABLES_OF,
            "metavar": "first|other|both",
        }
    default = " (of the first table, and of --other if it has counts or shares)" * other
    add("--depth", **which, help="for counts: test given each row's total" + default)
    shares = "for shares, or counts that a few columns dominate: test given each row's scale"
    add("--compositional", **which, help=shares + default)
    add("--factors", **COUNT, metavar="K", help="test given the table's first K hidden factors")
    if many:
        rare = "drop columns with a value other than 0 in under this share, or number, of rows"
        add("--min-present", type=_share_or_count, metavar="S", help=rare)


def add_listing(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--top", **POSITIVE_COUNT, default=20, metavar="K", help="how many pairs to show (20)")
    add("--fdr", **PROBABILITY, metavar="Q", help="only discoveries, at this false-discovery rate")
    add("--methods", action="store_true", help="also print a paragraph for a paper's methods")


def add_screen(parser: ArgumentParser) -> None:
    add_listing(parser)
    add = parser.add_argument
    add("--save", metavar="FILE", help="keep the result for 'jaxmrit show', as in run.jaxmrit")
    add("--checkpoint", metavar="DIR", help="save finished blocks here, and resume from them")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add_options(parser, "fdr_method", "progress")


def add_test(parser: ArgumentParser) -> None:
    add_file(parser)
    parser.add_argument("x", metavar="X", help="the name of a column")
    parser.add_argument("y", metavar="Y", help="the name of another")
    parser.add_argument("--given", **GIVEN)
    add_adjustments(parser, many=False, other=True)
    parser.add_argument("--plot", **PICTURE)
    intervals = "also give 95%% intervals for the strength and the trend"
    parser.add_argument("--interval", action="store_true", help=intervals)
    parser.add_argument("--json", action="store_true", help="print the whole result as JSON")
    add_options(parser, "pvalue")
    add_shared(parser, table=False, other=True)
