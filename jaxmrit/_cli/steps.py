"""Steps that several commands share."""

import time
from argparse import Namespace
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxmrit._base.atomic import atomic_write
from jaxmrit._base.constants import OWN_SETTINGS
from jaxmrit._base.errors import require
from jaxmrit._base.haste import Haste
from jaxmrit._base.options import parse_options
from jaxmrit._cli.console import Console
from jaxmrit._cli.flags import COLUMN_FLAGS, TEST_FLAGS
from jaxmrit._data.adjustments import Adjustments
from jaxmrit._data.counts import FEWEST_COUNTS
from jaxmrit._data.frames import UnknownColumnError
from jaxmrit._files.export import check_not_a_table, check_writable
from jaxmrit._files.provenance import ANNOTATIONS
from jaxmrit._files.reading import Reading, named
from jaxmrit._files.table import read_file

# Tuned against benchmarks/speed.py.
FEW_PAIRS = 5000
_PADDED_ROWS, _SHORT_ROWS, _SHORT_PAIRS = 4096, 512, 1000
"""The most rows for `Haste.MANY_SETS`, and the most rows and tests for `Haste.SHORT_TABLE`."""
_GLANCE, _SCALE = 200, 10  # rows that `_holds_counts` looks at, and the top of a scale


def flags(args: Namespace, names: Collection[str]) -> dict[str, Any]:
    """The flags among ``names`` that were given."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def chosen_options(args: Namespace, *more: str) -> dict[str, Any]:
    return flags(args, [*TEST_FLAGS, *more])


def inputs(args: Namespace) -> list[str]:
    return list(flags(args, ("file", "other", "meta")).values())


def check_outputs(args: Namespace, suffixes: Collection[str] = ()) -> None:
    if getattr(args, "out", None) not in (None, "-"):
        check_writable(args.out, suffixes, "--out", *inputs(args))
    if (path := getattr(args, "save", None)) is not None:
        check_not_a_table(Path(path), "--save")
        check_writable(path, [Path(path).suffix.lower()], "--save", *inputs(args))
    if getattr(args, "report", None) is not None:
        check_writable(args.report, (".html", ".htm"), "--report", *inputs(args))
        require("jinja2", "report")
    if getattr(args, "plot", None) is not None:
        check_writable(args.plot, (".png", ".svg", ".pdf"), "--plot", *inputs(args))
        require("matplotlib", "plot")


def read(args: Namespace, needed: list[str]) -> Any:
    """The table, with the columns ``needed`` in it whatever else was chosen."""
    return read_both(args, needed)[0]


def read_both(
    args: Namespace, needed: list[str], only: list[str] | None = None, version: int | None = None
) -> tuple[Any, Any]:
    """As `read`, and --other or None. With ``only``, no other columns are to be tested.

    ``version`` is that of a checkpoint.
    """
    chosen, needed = flags(args, COLUMN_FLAGS), [*needed, *series_names(args)]
    if clash := set(needed) & set(chosen.get("exclude", ())):
        raise ValueError(f"column {min(clash)!r} is both asked for and excluded")
    chosen["order"] = dict(map(_order, args.order or ()))
    chosen["keep"] = [*(only or ()), *chosen.get("keep", ())]
    chosen["checkpoint_version"] = version
    chosen["labels"] = not (args.lags or args.subject)
    if only:
        chosen["columns"] = []
    if _adjustments(args).reads_all:  # `adjusted` then says which columns to test
        chosen["keep"] += chosen.pop("columns", ())
    try:
        if inputs(args)[1:]:
            return read_joined(args, args.file, needed, chosen, sort=not args.lags)
        if args.id:
            raise ValueError(
                "--id says how to join --other or --meta; to leave a column out pass --exclude, "
                "and for repeated measures --subject"
            )
        chosen["keep"] = [*needed, *chosen["keep"]]
        return read_file(args.file, _reading(args, "", chosen)), None
    except UnknownColumnError as error:
        raise ValueError(str(error).removeprefix("keep: ")) from error


def read_joined(
    args: Namespace, main: Any, needed: list[str], chosen: dict[str, Any], sort: bool
) -> tuple[Any, Any]:
    require("pandas", "io")
    from jaxmrit._files.study import read_study
    from jaxmrit._files.study_file import File

    if inputs(args).count("-") > 1:
        raise ValueError("only one file can be - for standard input")
    paths, ids = {"": main} | flags(args, ("other", "meta")), named(args.id, ())
    files = [
        File(role, path, _reading(args, role, chosen), ids, getattr(args, role or "file"))
        for role, path in paths.items()
    ]
    return read_study(files, needed, sort)


def _reading(args: Namespace, role: str, chosen: dict[str, Any]) -> Reading:
    """A file's own settings. --na applies to every file that has no such flag of its own."""
    prefix = f"{role}_" * bool(role)
    own = flags(args, [prefix + name for name in OWN_SETTINGS])
    own = flags(args, ["na"]) | {name.removeprefix(prefix): value for name, value in own.items()}
    if role and "block" in own:
        own["transpose"] = True
    return Reading(**chosen, **own)


def _adjustments(args: Namespace, other: Any = None) -> Adjustments:
    chosen = flags(args, Adjustments._fields)
    is_alike = other is not None and "auto" in chosen.values() and _holds_counts(other)
    tables = {
        "auto": "both" if is_alike and "other" not in chosen.values() else True,
        "first": True,
    }
    return Adjustments.of(**{name: tables.get(value, value) for name, value in chosen.items()})


def _holds_counts(frame: Any) -> bool:
    """Or shares. Measurements, genotypes and answers on a scale are neither."""
    values = frame.select_dtypes("number").iloc[:_GLANCE].to_numpy(float, na_value=0)
    if values.shape[1] < FEWEST_COUNTS or values.min() < 0:
        return False
    totals = values.sum(1)
    are_shares = any(
        whole / 2 < totals.mean() and totals.max() < 1.01 * whole for whole in (1, 100)
    )
    return bool(values.max() > _SCALE if (values % 1 == 0).all() else are_shares)


def adjusted(args: Namespace, frame: Any, other: Any = None) -> dict[str, Any]:
    """The arguments of `table_request` for flags like --depth, which look at the whole table
    however few of its columns are to be tested."""
    adjustments, only = _adjustments(args, other), None
    if adjustments.reads_all and getattr(args, "columns", None):
        names = {*frame.columns, *(() if other is None else other.columns)}
        only = dict.fromkeys(named([*args.columns, *(args.keep or ())], names))
    return {"adjustments": adjustments, "only": only, "uncounted": frame.attrs.get(ANNOTATIONS, ())}


def series_names(args: Namespace) -> list[str]:
    return list(flags(args, ("time", "subject")).values())


def _order(words: list[str]) -> tuple[str, list[str]]:
    """The column and labels of an --order: ``size S M L``, ``size S,M,L`` or ``size=S,M,L``."""
    name, *labels = words[0].split("=", 1) if len(words) == 1 else words
    return name, labels[0].split(",") if len(labels) == 1 else labels


def given_names(args: Namespace, frame: Any) -> list[str]:
    """The --given columns, which may also have been listed with commas."""
    return list(dict.fromkeys(named(args.given, frame.columns)))


def haste_for(args: Namespace, pairs: int) -> Haste:
    """For a command that tests this many pairs, given one set of conditions or none."""
    from jaxmrit._pvalues import fitted

    simulates = not fitted.covers(parse_options(chosen_options(args))[0])  # many more pairs
    return Haste.NONE if pairs > FEW_PAIRS or simulates else Haste.FEW_PAIRS


def haste_for_sets(args: Namespace, pairs: int, rows: int) -> Haste:
    """For one that tests about this many pairs in all, under many sets of conditions."""
    if not (haste := haste_for(args, pairs)) or rows > _PADDED_ROWS:
        return haste
    return Haste.SHORT_TABLE if rows <= _SHORT_ROWS and pairs <= _SHORT_PAIRS else Haste.MANY_SETS


@contextmanager
def timed(console: Console, args: Namespace) -> Iterator[None]:
    """Prints the device and the time taken, once the work inside has succeeded."""
    # Imported late, so that a fault in the file is reported without waiting for JAX.
    from jaxmrit._devices.launcher import choose_devices, describe

    start = time.perf_counter()
    yield
    if getattr(args, "scheduler", None):
        where = f"the Dask cluster at {args.scheduler}"
    else:
        where = describe(choose_devices(getattr(args, "devices", None)))
    console.release()
    console.say(f"ran on {where} in {time.perf_counter() - start:.1f} s")


def save_plot(drawn: Any, path: str) -> None:
    """Save the figure of some Axes, or of an array of them."""
    figure = (drawn if hasattr(drawn, "figure") else drawn[0]).figure
    target = Path(path).expanduser()
    with atomic_write(target) as file:
        figure.savefig(file, format=target.suffix[1:].lower(), dpi=130, bbox_inches="tight")
    require("matplotlib.pyplot", "plot").close(figure)
