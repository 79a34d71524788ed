"""Options, checked once into frozen objects."""

import difflib
import math
import os
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

DEFAULT_CANDIDATES = 31
MAX_CANDIDATES = 4095
MAX_STEPS = 100
_Checked = TypeVar("_Checked", "Options", "RunOptions")


@dataclass(frozen=True)
class Options:
    """Everything that can change the answer for a pair."""

    method: str = "calibrated"
    prior: float = 0.5
    candidates: int | str | None = DEFAULT_CANDIDATES
    """None is the paper's default: all for a pair, and a few when there are more variables."""
    max_steps: int | None = None
    tol: float = 0.01
    engine: str = "factored"
    pvalue: bool = False
    permutations: int = 255
    seed: int = 0
    nan_policy: str = "omit"

    @property
    def log_odds(self) -> float:
        """The prior log odds of dependence."""
        return math.log1p(-self.prior) - math.log(self.prior)

    @property
    def most_candidates(self) -> int:
        return self.candidates if isinstance(self.candidates, int) else 2**30


@dataclass(frozen=True)
class RunOptions:
    """How a run of many pairs is carried out and summed up."""

    progress: bool | None = None
    memory_limit: int | None = None
    devices: Any = None
    client: Any = None
    checkpoint: str | None = None
    top: int | None = None
    fdr_method: str = "bh"


def parse_options(
    given: Mapping[str, Any], *, pvalue: bool, run: tuple[str, ...] | None = None
) -> tuple[Options, RunOptions]:
    """Check the keyword options of a call.

    ``pvalue`` is the call's default for the calibrated method. ``run`` names the run options that
    the call takes, or is None for all of them.
    """
    if run is None:
        run = tuple(field.name for field in fields(RunOptions))
    known = [*(field.name for field in fields(Options)), "categorical", *run]
    for name in given:
        if name not in known:
            raise TypeError(f"unknown option {name!r}{suggest(name, known)}")

    values = {name: value for name, value in given.items() if value is not None}
    paper = isinstance(values.get("method"), str) and values["method"] == "paper"
    if paper:
        values.setdefault("candidates", None)
    values.setdefault("pvalue", pvalue and not paper)
    if "seed" in given and given["seed"] is None:
        values["seed"] = secrets.randbits(63)
    if values.get("client") is not None and values.get("devices") is not None:
        raise ValueError("pass devices or client, not both: each Dask worker uses its own device")
    return _build(Options, values), _build(RunOptions, values)


def suggest(name: object, known: list[str]) -> str:
    """The end of an error message: the nearest known name, or a few of them."""
    close = difflib.get_close_matches(str(name), known, n=1)
    if close:
        return f"; did you mean {close[0]!r}?"
    shown = ", ".join(map(repr, known[:12]))
    return f"; choose from {shown}{', ...' if len(known) > 12 else ''}"


def one_of(name: str, value: object, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def integer(name: str, value: object, low: int, high: int | None = None, other: str = "") -> int:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    number = int(value) if whole else low - 1  # type: ignore[call-overload]
    if number < low or (high is not None and number > high):
        bounds = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be an integer {bounds}{other}, got {value!r}")
    return number


def probability(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number strictly between 0 and 1, got {value!r}")
    return float(value)


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def _tolerance(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number of at least 0, got {value!r}")
    return float(value)


def _candidates(name: str, value: object) -> int | str | None:
    if value is None or (isinstance(value, str) and value == "all"):
        return value
    return integer(name, value, 1, MAX_CANDIDATES, " or 'all'")


def _byte_count(name: str, value: object) -> int:
    size = float(value) if isinstance(value, Real) and not isinstance(value, bool) else 0.0
    if match := re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?\s*", str(value).lower()):
        number, prefix, binary = match.groups()
        size = float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " ")
    if not 1 <= size < math.inf:
        raise ValueError(f"{name} must be a number of bytes or a size like '2GiB', got {value!r}")
    return int(size)


def _folder(name: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError(f"{name} must be the path of a folder, got {value!r}")
    return os.path.expanduser(os.fspath(value))


def _client(name: str, value: object) -> object:
    if not (hasattr(value, "submit") and hasattr(value, "wait_for_workers")):
        raise ValueError(f"{name} must be a dask.distributed.Client, got {value!r}")
    return value


_CHECKS: dict[str, Any] = {
    "method": lambda name, value: one_of(name, value, "calibrated", "paper"),
    "prior": probability,
    "candidates": _candidates,
    "max_steps": lambda name, value: integer(name, value, 1, MAX_STEPS),
    "tol": _tolerance,
    "engine": lambda name, value: one_of(name, value, "factored", "dense"),
    "pvalue": _flag,
    "permutations": lambda name, value: integer(name, value, 1, 10**6),
    "seed": lambda name, value: integer(name, value, 0),
    "nan_policy": lambda name, value: one_of(name, value, "omit", "propagate", "raise"),
    "progress": _flag,
    "memory_limit": _byte_count,
    "devices": lambda name, value: value,  # checked against JAX's devices when they are first used
    "client": _client,
    "checkpoint": _folder,
    "top": lambda name, value: integer(name, value, 1),
    "fdr_method": lambda name, value: one_of(name, value, "bh", "by"),
}


def _build(kind: type[_Checked], values: Mapping[str, Any]) -> _Checked:
    names = [field.name for field in fields(kind) if field.name in values]
    return kind(**{name: _CHECKS[name](name, values[name]) for name in names})
