"""Whether an argument names columns of the data, or holds values of its own."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from jaxmrit._base.errors import is_from
from jaxmrit._data.frames import Finder, Frame, as_frame, as_keys, as_vector
from jaxmrit._data.series import look_up


def set_aside(argument: str, key: Any, data: Frame) -> tuple[list[int], list[Frame]]:
    """``([index], [])`` if ``key`` names a column of ``data``, else ``([], [its own frame])``."""
    if is_name(key, data):
        return [data.finder.find(key, argument)], []
    short = isinstance(key, list) and len(key) < data.rows
    if key is None or (short and all(isinstance(k, str) and is_name(k, data) for k in key)):
        raise TypeError(f"{argument} must name one column or hold its values, got {key!r}")
    if isinstance(key, str | Integral):
        values, name = look_up(argument, key, [data])
        return [], [Frame(argument, [name], [values], data.rows, numbered=False)]
    return [], [replace(as_vector(key, argument), numbered=False)]


def given_frames(given: Any) -> list[Frame]:
    if given is None or (isinstance(given, list | tuple | dict) and len(given) == 0):
        return []
    if len(getattr(given, "shape", ())) == 2 and given.shape[1] == 0:
        return []
    listed = isinstance(given, list | tuple)
    vectors = listed and all(len(getattr(each, "shape", ())) == 1 for each in given)
    # A list with more arrays than each has entries is a list of rows, not of columns.
    if vectors and (len(given) <= len(given[0]) or not isinstance(given[0], np.ndarray)):
        return [as_vector(vector, f"given[{index}]") for index, vector in enumerate(given)]
    if isinstance(given, str):
        raise ValueError(f"given must hold the values to condition on, got the name {given!r}")
    frame = as_frame(given, "given", vector=True)
    if frame.names == ["given"]:
        frame = replace(frame, names=["z"])
    elif all(isinstance(name, int) for name in frame.names):
        frame = replace(frame, names=[f"z{name}" for name in frame.names])
    return [frame]


def is_name(key: Any, frame: Frame) -> bool:
    """Whether ``key`` is a column's position or name. Tuples, floats and dates can be names."""
    try:
        return key is not None and frame.finder.get(key) is not None
    except TypeError:  # a tuple of arrays cannot be hashed
        return False


def given_indices(given: Any, frame: Frame) -> list[int] | None:
    """The columns of ``frame`` that ``given`` names, or None if it holds values of its own."""
    keys = [given] if isinstance(given, str | Integral) or is_name(given, frame) else given
    if isinstance(keys, np.ndarray) and keys.ndim == 1 and keys.dtype.kind in "UO":
        keys = keys.tolist()
    if not (isinstance(keys, list | tuple | set | range) or is_from(keys, "pandas", "Index")):
        return None
    if not all(isinstance(key, str | Integral) or is_name(key, frame) for key in keys):
        return None
    # A set, as the adapters pass, is never a column of values.
    names = (not isinstance(key, Real) and is_name(key, frame) for key in keys)
    if not isinstance(keys, set) and len(keys) == frame.rows and not all(names):
        return None
    return sorted({frame.finder.find(key, "given") for key in keys})


def find_pairs(pairs: Any, first: Finder, second: Finder) -> np.ndarray:
    found = []
    for pair in as_keys(pairs):
        keys = as_keys(pair)
        if len(keys) != 2:
            raise ValueError(
                f"pairs must list pairs of columns, like [('a', 'b'), (0, 2)], but holds {pair!r}"
            )
        found.append((first.find(keys[0], "pairs"), second.find(keys[1], "pairs")))
    if not found:
        raise ValueError("pairs is empty; list at least one pair, or leave it out to test them all")
    return np.array(found)
