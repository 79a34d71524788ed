"""JSON objects, one to a line or in a list, as a rectangle of text cells."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxmrit._base.errors import note
from jaxmrit._files.cells import TEXT, check_width
from jaxmrit._files.header import Layout, unique_names
from jaxmrit._files.reading import Reading
from jaxmrit._files.sheets import as_cell

_START = re.compile(r'\s*+(\[\s*+)?\{\s*+"')
_OBJECT = re.compile(r'\s*\{\s*".*\},?\s*')


def are_in(head: str, skip_rows: int) -> bool:
    """Whether a text starts as JSON, or has an object on most lines, as under a comment."""
    text = _without_top(head, skip_rows)
    objects = [bool(_OBJECT.fullmatch(line)) for line in text.split("\n") if line.strip()]
    return bool(_START.match(text)) or 2 * sum(objects) > len(objects)


def _without_top(text: str, skip_rows: int) -> str:
    """Blank the first ``skip_rows`` lines, so that the others keep their line numbers."""
    *skipped, rest = text.split("\n", skip_rows)
    return "\n" * len(skipped) + rest


def layout(text: str, how: Reading) -> Layout:
    """A row for each object. The fields of a nested object become columns like ``at.x``."""
    if how.transpose:
        raise ValueError("JSON is read with an object for each row; drop --transpose, or write CSV")
    places, objects = zip(*_objects(_without_top(text, how.skip_rows)), strict=True)
    if len(objects) < 2 or not all(isinstance(each, dict) for each in objects):
        raise ValueError("it is JSON, but has no object for each row; write JSON lines, or CSV")
    # As objects, since pandas would turn long whole numbers into floats beside a gap.
    frame = pd.DataFrame(list(map(_flat, objects)), dtype=object)
    check_width(frame.shape[1])
    for name in [name for name in frame if any(isinstance(each, list) for each in frame[name])]:
        note(f"left out {name!r}, which holds lists")
        del frame[name]
    cells = [list(map(as_cell, row)) for row in frame.where(frame.notna(), "").to_numpy().tolist()]
    return Layout(unique_names(frame.columns), np.array(cells, TEXT), places.__getitem__)


def _objects(text: str) -> list[tuple[str, Any]]:
    """(place, value) for each JSON value, with a place such as "line 3" or "object 3"."""
    try:
        whole = json.loads(text)
    except json.JSONDecodeError as error:
        if text.lstrip().startswith("["):
            raise ValueError(f"line {error.lineno} is not valid JSON ({error.msg})") from error
    else:
        listed = whole if isinstance(whole, list) else [whole]
        return [(f"object {number}", each) for number, each in enumerate(listed, start=1)]
    found = []
    for number, line in enumerate(text.split("\n"), start=1):
        try:
            found += [(f"line {number}", json.loads(line))] if line.strip() else []
        except json.JSONDecodeError as error:
            advice = "" if found else "; --skip-rows leaves out lines at the top"
            raise ValueError(f"line {number} is not valid JSON ({error.msg}){advice}") from error
    return found


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in record.items():
        name = prefix + key
        found |= _flat(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return found
