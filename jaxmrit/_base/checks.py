"""Checks of single arguments. Each names the argument, what it got, and what would do."""

import difflib
import math
import os
import re
from numbers import Integral, Real

from jaxmrit._base.errors import is_from


def suggest(name: object, known: list[str]) -> str:
    """The end of an error message: the nearest known name, or a few of them."""
    close = difflib.get_close_matches(str(name), known, n=1)
    if close:
        return f"; did you mean {close[0]!r}?"
    shown = ", ".join(map(repr, known[:12])) + ", ..." * (len(known) > 12)
    return f"; choose from {shown}" if known else "; there are none"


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


def flag(name: str, value: object) -> bool:
    if not (isinstance(value, bool) or is_from(value, "numpy", "bool_")):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def tolerance(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number of at least 0, got {value!r}")
    return float(value)


def positive(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0, got {value!r}")
    return float(value)


def byte_count(name: str, value: object) -> int:
    size = float(value) if isinstance(value, Real) and not isinstance(value, bool) else 0.0
    if match := re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?\s*", str(value).lower()):
        number, prefix, binary = match.groups()
        size = float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " ")
    if not 1 <= size < math.inf:
        raise ValueError(f"{name} must be a number of bytes or a size like '2GiB', got {value!r}")
    return int(size)


def folder(name: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError(f"{name} must be the path of a folder, got {value!r}")
    return os.path.expanduser(os.fspath(value))


def client(name: str, value: object) -> object:
    if not (hasattr(value, "submit") and hasattr(value, "wait_for_workers")):
        raise ValueError(f"{name} must be a dask.distributed.Client, got {value!r}")
    return value
