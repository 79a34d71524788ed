"""Columns named by a lineage, as in ``k__Bacteria|p__Firmicutes``, with several ranks mixed."""

import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._base.text import plural, shorten
from jaxmrit._data.columns import Column
from jaxmrit._data.counts import is_number, values_of

_STEP = re.compile(r"\s*[|;]\s*")
_MOST_CHECKED = 20
_ROUNDING = 1.01


def _lineages(names: Iterable[Hashable]) -> dict[Hashable, tuple[str, ...]]:
    """Each name's steps from the top down, if it has several or is the top of one that does."""
    steps = {name: tuple(_STEP.split(name)) for name in names if isinstance(name, str)}
    tops = {each[0] for each in steps.values() if each[1:]}
    return {name: each for name, each in steps.items() if each[0] in tops}


def _rank_of(steps: tuple[str, ...]) -> str:
    return steps[-1][0] if steps[-1][1:3] == "__" else str(len(steps))


def of_other_ranks(names: Sequence[str], rank: object) -> set[Hashable]:
    """The lineages that do not end at ``rank``: a word such as "genus", or a number of steps."""
    lineages, wanted = _lineages(names), str(rank).lower()
    others = {
        name
        for name, steps in lineages.items()
        if (str(len(steps)) != wanted if wanted.isdecimal() else _rank_of(steps) != wanted[:1])
    }
    if len(others) == len(lineages):
        known = ", ".join(dict.fromkeys(map(_rank_of, lineages.values())))
        found = f"its ranks are {known}" if known else "no name is like k__Bacteria|p__Firmicutes"
        raise ValueError(f"no column is of rank {rank!r}: {found}")
    return others


def note_nested(columns: Sequence[Column], flag: str) -> None:
    numbers = {column.name: column for column in columns if is_number(column)}
    named = {steps: numbers[name] for name, steps in _lineages(numbers).items()}
    nested = [(named[steps[:-1]], part) for steps, part in named.items() if steps[:-1] in named]
    checked = (map(values_of, pair) for pair in nested[:_MOST_CHECKED])
    if len(nested) < 2 or not all(np.all(_ROUNDING * whole >= part) for whole, part in checked):
        return
    # MetaPhlAn's t__ is a strain, which few studies want.
    last = max((steps for steps in named if _rank_of(steps) != "t"), key=len)
    rank = _rank_of(last) if len(set(map(len, named))) > 2 else str(min(map(len, named)))
    sums = {whole.name for whole, _ in nested}
    note(
        f"{plural(len(sums), 'column')}, such as {shorten(nested[-1][0].name)!r}, are sums of the "
        "ranks below them, so each is related to its own parts; keep one rank, as with "
        f"{flag} {rank} (rank= in read_table)"
    )
