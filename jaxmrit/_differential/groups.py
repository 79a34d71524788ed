"""The argument ``by``: which rows are compared with which."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._base.errors import note
from jaxmrit._base.text import plural
from jaxmrit._data.columns import Column, present
from jaxmrit._differential.influence import FEWEST_ROWS

MAX_GROUPS = 64
_NAMED = 5  # the most left-out groups that a note lists


def label_of(level: Any) -> Hashable:
    """A group's label, in its shortest form: a date with no hours, a whole number with no point."""
    if isinstance(level, np.datetime64):
        return np.datetime64(np.datetime_as_string(level, "auto"))
    if isinstance(level, np.floating):
        return int(level) if level.is_integer() else float(str(level))
    return level.item() if isinstance(level, np.generic) and level.dtype.kind != "m" else level


def as_groups(by: Column, given: list[Column]) -> Column:
    """``by`` as a category, sorted by label. Rows of a group that is too small count as missing."""
    usable = by.ranks[present([by, *given])]
    sizes = np.bincount(usable, minlength=by.levels.size)
    try:
        order = np.argsort(by.levels) if by.unordered else np.arange(sizes.size)
    except TypeError:  # labels of several types
        order = np.argsort(by.levels.astype(str))
    kept, small = order[sizes[order] >= FEWEST_ROWS], order[sizes[order] < FEWEST_ROWS]
    if not 2 <= kept.size <= MAX_GROUPS:
        advice = "; name a column of labels, or cut a number into bands" * (sizes.size > MAX_GROUPS)
        gaps = " that have the given columns" * any(not column.complete for column in given)
        raise ValueError(
            f"by must make 2 to {MAX_GROUPS} groups of at least {FEWEST_ROWS} rows{gaps}, but "
            f"{by.name!r} makes {kept.size} from its {plural(sizes.size, 'value')}{advice}"
        )
    if small.size:
        named = {str(label_of(by.levels[k])): sizes[k] for k in small[:_NAMED]}
        labels = (f"{name!r} ({plural(size, 'row')})" for name, size in named.items())
        note(
            f"left out {plural(small.size, 'group')} of {by.name!r} with fewer than {FEWEST_ROWS} "
            f"rows: {', '.join(labels)}{', ...' * (small.size > _NAMED)}"
        )
    if lacking := int((by.ranks == MISSING).sum()):
        note(f"left out {plural(lacking, 'row')} with no value of {by.name!r}")
    codes = np.full(sizes.size, MISSING, np.int32)
    codes[kept] = np.arange(kept.size)
    ranks = by.by_row(codes, MISSING)
    return replace(by, stored=ranks, levels=by.levels[kept], unordered=True, unusable=None)
