"""Names and labels as JSON, each with its type, so that they come back equal without a pickle."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from jaxmrit._base.errors import is_from, require

_FROM_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "decimal": (Decimal, Decimal),
    "fraction": (Fraction, Fraction),
}
_OF_PANDAS: dict[str, Callable[[Any], tuple[Any, ...]]] = {
    "Timestamp": lambda value: (value.isoformat(),),
    "Timedelta": lambda value: (value.to_timedelta64(),),
    "Period": lambda value: (str(value), value.freqstr),
    "Interval": lambda value: (value.left, value.right, value.closed),
}
"""The arguments that make each again."""


class Tagger:
    """Call it on a value. One of any other type becomes its text, and is listed in ``lost``."""

    def __init__(self) -> None:
        self.lost: list[Any] = []

    def __call__(self, value: Any) -> Any:
        if value is None or type(value) in (str, int, float, bool, np.str_):
            return value
        if isinstance(value, tuple):
            return {"tuple": list(map(self, value))}
        if isinstance(value, bytes):
            return {"bytes": value.hex()}
        if isinstance(value, np.generic) and value.dtype.kind in "biufmM":
            return {"numpy": [value.dtype.str, value.tobytes().hex()]}
        for name, arguments in _OF_PANDAS.items():
            if is_from(value, "pandas", name):
                return {name: list(map(self, arguments(value)))}
        if isinstance(value, datetime.timedelta):
            return {"timedelta": [value.days, value.seconds, value.microseconds]}
        for name, (kind, _) in _FROM_TEXT.items():
            if isinstance(value, kind):
                return {name: str(value)}
        self.lost.append(value)
        return str(value)


def untagged(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((name, content),) = stored.items()
    if name == "tuple":
        return tuple(map(untagged, content))
    if name == "bytes":
        return bytes.fromhex(content)
    if name == "numpy":
        return np.frombuffer(bytes.fromhex(content[1]), content[0])[0]
    if name == "timedelta":
        return datetime.timedelta(*content)
    if name in _OF_PANDAS:
        return getattr(require("pandas", "io"), name)(*map(untagged, content))
    return _FROM_TEXT[name][1](content)
