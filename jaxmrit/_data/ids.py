"""The IDs of rows: matching two lists of them, and checking inputs that are paired by position."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from jaxmrit._base.errors import is_from, note

KEPT_ASIDE = "obs"
"""The name of a frame's index of row numbers when its rows have names too. Those are then the lines
of the entry of this name in ``DataFrame.attrs``."""
ADVICE = (
    "match the rows by ID with jaxmrit.align first, or pass .to_numpy() to pair them by position"
)
NO_NAME = re.compile(
    r"(?i:unnamed.*|row[ _.]?(names?|num|number|no)?|index|idx|obs(_names)?|no\.?|nr\.?|#)"
)
"""What a column is called that may only number the rows."""
ID_NAME = re.compile(rf"^{NO_NAME.pattern}$|(?i:(^|[ _.-])id$|^id[ _.-])|[a-z](ID|Id)$")
_NUMBER = re.compile(r"(?i)x?(\d+\.?\d*(?:e[-+]?\d{1,3})?)")
Labels = Mapping[Any, Any]
"""Each set of labels that some rows have, by its name."""


def _as_r_writes_it(text: str) -> str:
    """R's ``make.names`` puts X before a digit, and a full stop for any sign."""
    return re.sub(r"^x(?![^\W\d_])", "", re.sub(r"[\W_]", ".", text.casefold()))


def _is_rewritten(one: str, other: str) -> bool:
    """A sign becomes a full stop or an underscore, but CD4+ never becomes CD4-."""
    ends = zip(one.casefold()[::-1], other.casefold()[::-1], strict=False)
    return all(a == b or a in "._" or b in "._" for a, b in ends)


def _as_a_number(text: str) -> str:
    """A spreadsheet drops the zeros of 007 and 1.10, and takes 1E5 for a number."""
    match = _NUMBER.fullmatch(text)
    return f"{Decimal(match[1]).normalize():f}" if match and len(text) < 28 else ""


_SPELLINGS: list[Callable[[str], str]] = [_as_r_writes_it, _as_a_number]


def matched(first: Sequence[str], second: Sequence[str]) -> np.ndarray:
    """For each of the ``first`` IDs, the index of the same one in ``second``, or -1. "" is no ID.

    Those that are left over are compared as programs rewrite them, where that keeps them distinct.
    """
    places = {text: index for index, text in enumerate(second) if text}
    found = np.array([places.get(text, -1) for text in first], np.intp)
    for spelling in _SPELLINGS:
        lone, free = np.flatnonzero(found < 0), np.setdiff1d(np.arange(len(second)), found)
        if lone.size and free.size:
            ours, theirs = _distinct(first, lone, spelling), _distinct(second, free, spelling)
            for key in ours.keys() & theirs.keys():
                if spelling is _as_a_number or _is_rewritten(first[ours[key]], second[theirs[key]]):
                    found[ours[key]] = theirs[key]
    return found


def _distinct(
    ids: Sequence[str], rows: np.ndarray, spelling: Callable[[str], str]
) -> dict[str, int]:
    spelled = {text: spelling(text) for text in set(ids)}
    times = Counter(spelled.values())
    keys = ((spelled[ids[row]], row) for row in rows.tolist())
    return {key: row for key, row in keys if key and times[key] == 1}


def labels_of(data: Any) -> dict[Any, Any]:
    """The labels of the rows of a pandas, AnnData or xarray object. The default ones are none."""
    if is_from(data, "anndata", "AnnData", "Raw"):
        index = data.obs_names
        return {} if are_row_numbers(index) else {index.name or "obs_names": index}
    if is_from(data, "xarray", "DataArray"):
        index = data.get_index(data.dims[0])
    elif is_from(data, "pandas", "DataFrame", "Series"):
        index = data.index
        if index.name == KEPT_ASIDE and KEPT_ASIDE in data.attrs and index.dtype.kind == "i":
            return {"obs_names": np.array(data.attrs[KEPT_ASIDE].split("\n"), object)[index]}
    else:
        return {}
    if is_from(index, "pandas", "RangeIndex") and (index.name, index.start, index.step) == (
        None,
        0,
        1,
    ):
        return {}
    unnamed = ["index"] if index.nlevels == 1 else [f"index {k}" for k in range(index.nlevels)]
    names = [name or default for name, default in zip(index.names, unnamed, strict=True)]
    return {name: index.get_level_values(level) for level, name in enumerate(names)}


def are_row_numbers(ids: Any) -> bool:
    """Whether they count the rows from 0, as an AnnData's do if it was given none."""
    return all(str(text) == str(number) for number, text in enumerate(ids))


def check_same_rows(
    owners: tuple[str, str], first: Labels, second: Labels, sure: bool = True
) -> None:
    """Refuse the same IDs in another order, and note labels that differ in any other way.

    Unless both are ``sure`` to be the rows' IDs, another order gets only that note too.
    """
    ours, theirs = ([list(map(str, ids)) for ids in each.values()] for each in (first, second))
    if any(a == b and len(set(a)) == len(a) for a in ours for b in theirs):
        return
    ours, theirs = ([a for a in each if len(set(a)) > len(a) / 2] for each in (ours, theirs))
    places = [np.arange(len(a)) if a == b else matched(a, b) for a in ours for b in theirs]
    if not places or any((each == np.arange(each.size)).all() for each in places):
        return
    both = " and ".join(owners)
    if sure and any(((each >= 0) & (each != np.arange(each.size))).any() for each in places):
        raise ValueError(f"{both} have their IDs in different rows; {ADVICE}")
    if not any(all(map(str.isdecimal, ids)) for ids in (ours[0], theirs[0])):
        row = int(np.argmax(places[0] != np.arange(places[0].size)))
        note(
            f"{both} were paired by position, though their labels differ, as {ours[0][row]!r} and "
            f"{theirs[0][row]!r} do; jaxmrit.align matches rows by ID"
        )
