"""The options: one definition of each, for editors, ``help``, the checks and the command line."""

import inspect
import math
import os
import secrets
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, TypedDict, TypeVar, get_args

from jaxmrit._base import checks
from jaxmrit._base.haste import HASTE, Haste
from jaxmrit._base.methods import CALIBRATED, METHODS, Method

MAX_CANDIDATES = 4095
"""The most boundaries per axis. One pair's 4,096 x 4,096 float64 scores then take 128 MiB."""
MAX_STEPS = 100
Ranking = Literal[
    "log_bayes_factor", "pvalue", "strength", "trend", "no_trend", "mutual_information"
]
_Function = TypeVar("_Function", bound=Callable[..., Any])


class Option(NamedTuple):
    default: Any
    check: Callable[[str, Any], Any]
    help: str


def _choice(*choices: str, help: str) -> Option:
    return Option(choices[0], lambda name, value: checks.one_of(name, value, *choices), help)


def _count(default: int | None, low: int, high: int | None = None, *, help: str) -> Option:
    return Option(default, lambda name, value: checks.integer(name, value, low, high), help)


def _candidates(name: str, value: object) -> int | str:
    if isinstance(value, str) and value == "all":
        return value
    return checks.integer(name, value, 1, MAX_CANDIDATES, " or 'all'")


def _later(name: str, value: object) -> object:
    """No check yet: for options that can be checked only against the data or the devices."""
    return value


class SearchOptions(TypedDict, total=False):
    method: Annotated[
        Literal["calibrated", "paper"],
        _choice(*METHODS, help="the default test, or Figure 2 of the paper as printed"),
    ]
    prior: Annotated[float, Option(0.5, checks.probability, "prior probability of independence")]
    candidates: Annotated[
        int | Literal["all"] | None,
        Option(None, _candidates, "boundaries tried per axis, or 'all' (31; all for the paper)"),
    ]
    max_steps: Annotated[
        int | None,
        _count(None, 1, MAX_STEPS, help="most refinements of the grid (8; 20 for the paper)"),
    ]
    tol: Annotated[float, Option(0.01, checks.tolerance, "stopping tolerance; 0 never stops early")]
    engine: Annotated[
        Literal["factored", "dense"],
        _choice("factored", "dense", help="the same numbers; dense is the slow definition"),
    ]


class TestOptions(SearchOptions, total=False):
    pvalue: Annotated[
        bool | None,
        Option(None, checks.flag, "compute p-values (on for one calibrated test, else off)"),
    ]
    null: Annotated[
        Literal["fitted", "simulated"],
        _choice(
            "fitted", "simulated", help="p-values from a fitted surface, or the slow reference"
        ),
    ]
    permutations: Annotated[int, _count(255, 1, 10**6, help="for the paper method's p-values")]
    seed: Annotated[int | None, _count(0, 0, help="of all that is drawn at random")]
    lags: Annotated[
        int, _count(0, 0, 30, help="for a time series: test each column given its last k values")
    ]
    time: Annotated[
        Any, Option(None, _later, "for lags: the time of each row, as a column's name or values")
    ]
    subject: Annotated[
        Any, Option(None, _later, "for repeated measures: whose each row is, as a name or values")
    ]
    variation: Annotated[
        Literal["both", "between", "within"],
        _choice("both", "between", "within", help="with subject: where to look for a relation"),
    ]
    nan_policy: Annotated[
        Literal["omit", "propagate", "raise"],
        _choice("omit", "propagate", "raise", help="for missing values; omit works pair by pair"),
    ]
    categorical: Annotated[Any, Option(None, _later, "columns to treat as unordered categories")]


class DeviceOptions(TestOptions, total=False):
    memory_limit: Annotated[
        int | str | None, Option(None, checks.byte_count, "working memory per device, such as 2GiB")
    ]
    devices: Annotated[Any, Option(None, _later, "how many local devices to use, or 'all'")]


class GraphOptions(DeviceOptions, total=False):
    progress: Annotated[
        bool | None, Option(None, checks.flag, "show a progress bar (default: on a terminal)")
    ]


class ScreenOptions(GraphOptions, total=False):
    client: Annotated[Any, Option(None, checks.client, "a Dask client to run on")]
    checkpoint: Annotated[
        str | os.PathLike[str] | None,
        Option(None, checks.folder, "a folder to save finished blocks in, and to resume from"),
    ]
    top: Annotated[int | None, _count(None, 1, help="keep only this many of the strongest pairs")]
    neighbors: Annotated[
        int | None, _count(None, 1, help="keep only each column's strongest partners, this many")
    ]
    exhaustive: Annotated[
        bool, Option(False, checks.flag, "search every pair, even those that the answer omits")
    ]
    fdr_method: Annotated[
        Literal["bh", "by"], _choice("bh", "by", help="Benjamini-Hochberg or Benjamini-Yekutieli")
    ]


@cache
def defined(kind: Any = ScreenOptions) -> dict[str, tuple[Any, Option]]:
    """The type and the definition of each option of one of the classes above."""
    return {name: (h.__origin__, h.__metadata__[0]) for name, h in kind.__annotations__.items()}


def shows_options(function: _Function) -> _Function:
    """Spell out ``**options: Unpack[...]`` in the signature and the docstring, for ``help``."""
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    lines = []
    for name, (hint, option) in defined(*get_args(rest.annotation)).items():
        named.append(
            inspect.Parameter(name, rest.KEYWORD_ONLY, default=option.default, annotation=hint)
        )
        lines.append(textwrap.fill(f"{name}: {option.help}", 96, subsequent_indent="    "))
    function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Options:", "", *lines])
    return function


@dataclass(frozen=True)
class Options:
    """The checked values of everything that can change the answer for a pair."""

    method: str
    prior: float
    candidates: int | str | None
    max_steps: int | None
    tol: float
    engine: str
    pvalue: bool
    permutations: int
    seed: int
    nan_policy: str
    null: str
    lags: int
    variation: str

    @property
    def rules(self) -> Method:
        return METHODS[self.method]

    @property
    def log_odds(self) -> float:
        """The prior log odds of dependence."""
        return math.log1p(-self.prior) - math.log(self.prior)

    @property
    def most_candidates(self) -> int:
        return self.candidates if isinstance(self.candidates, int) else 2**30


@dataclass(frozen=True)
class RunOptions:
    """The checked values of how a run is carried out and summed up."""

    progress: bool | None
    memory_limit: int | None
    devices: Any
    client: Any
    checkpoint: str | None
    top: int | None
    neighbors: int | None
    exhaustive: bool
    fdr_method: str
    listed: int | None = None
    """How many of the strongest pairs a command lists, as it watches them go by."""
    fdr: float | None = None
    """The false-discovery rate, if it lists only discoveries."""
    haste: Haste = field(default_factory=HASTE.get)


def parse_options(
    given: Mapping[str, Any], kind: Any = ScreenOptions, *, pvalue: bool = False
) -> tuple[Options, RunOptions]:
    """Check the options of a call that takes those of ``kind``. None means the default, or a new
    seed. ``pvalue`` turns p-values on by default, unless the method needs permutations for them.
    """
    for name in given:
        if name not in defined(kind):
            raise TypeError(f"unknown option {name!r}{checks.suggest(name, list(defined(kind)))}")
    values = {
        name: option.default if given.get(name) is None else option.check(name, given[name])
        for name, (_, option) in defined().items()
    }
    method = METHODS[values["method"]]
    values["candidates"] = values["candidates"] or method.candidates
    if values["pvalue"] is None:
        values["pvalue"] = pvalue and not method.permutes
    if given.get("seed", 0) is None:
        values["seed"] = secrets.randbits(63)
    _check_rows(values, method)
    if values["client"] is not None and values["devices"] is not None:
        raise ValueError("pass devices or client, not both: each Dask worker uses its own device")
    test, run = (
        {f.name: values[f.name] for f in fields(each) if f.name in values}
        for each in (Options, RunOptions)
    )
    return Options(**test), RunOptions(**run)


def _check_rows(values: Mapping[str, Any], method: Method) -> None:
    """Check the options that say how the rows belong together."""
    lags, has_subject = values["lags"], values["subject"] is not None
    if (lags or has_subject) and method.slices:
        name = "lags" if lags else "subject"
        raise ValueError(f"{name} needs method='calibrated': the paper's method has no regression")
    if values["time"] is not None and not lags:
        raise ValueError(
            "time says which row is a lag of which, so it needs lags=1 (--lags 1) or more; "
            "to test given the time, put it in given"
        )
    if values["variation"] != "both" and (lags or not has_subject):
        raise ValueError("variation needs subject (--subject), and no lags")


DEFAULTS = parse_options({"method": CALIBRATED.name})[0]
