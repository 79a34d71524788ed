"""REDCap's exports, which have 0 in every tick box of a form that nobody filled in."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._base.text import listed, plural
from jaxmrit._files.values import MISSING_WORDS, spelled

# An export has either raw names and codes, or labels.
_BOX = re.compile(r"\w___\w+$|\(choice=")
_STATUS = re.compile(r"(?i)_complete$|^complete\?")
_UNTICKED, _INCOMPLETE = {"0", "unchecked"}, {"0", "incomplete", *MISSING_WORDS}


def note_unfilled(
    columns: Mapping[str, Any], used: Collection[str], asked: Collection[str]
) -> None:
    """A form's status follows its fields. One that was ``asked`` for by name needs no note."""
    boxes: list[str] = []
    forms, rows = list[str](), np.False_
    for name in columns:
        if _BOX.search(name):
            boxes.append(name)
        elif boxes and _STATUS.search(name):
            blank = _is_in(columns[name], _INCOMPLETE)
            for box in boxes:
                blank &= _is_in(columns[box], _UNTICKED)
            if blank.sum() > 1 and name not in asked and any(box in used for box in boxes):
                forms, rows = [*forms, name], rows | blank
            boxes = []
    if forms:
        note(
            f"{plural(int(rows.sum()), 'row')} have no tick in a form that is marked incomplete. "
            "REDCap writes 0 in every box of a form that was never filled in, which makes its "
            f"boxes look related; pass --given {listed(forms, 6).replace(', ', ' ')}, or drop them"
        )


def _is_in(values: Any, words: Collection[str]) -> np.ndarray:
    return np.array([spelled(value).lower() in words for value in values.tolist()])
