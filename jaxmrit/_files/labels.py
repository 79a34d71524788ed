"""Columns of labels, from any kind of file: one spelling for each, and their order."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from jaxmrit._base.errors import note
from jaxmrit._data.encode import MAX_LEVELS
from jaxmrit._files.scales import MOST_STEPS, NO_ANSWER, natural_order
from jaxmrit._files.values import spelled

_WIDE = re.compile(r"[\uff01-\uffef]+")
_FULL_STOP = re.compile(r"[.\u3002](?!\d)")


def _shown(labels: Sequence[str], between: str) -> str:
    quoted = list(map(repr, labels))
    return between.join(quoted if len(quoted) <= 7 else [*quoted[:3], "...", quoted[-1]])


def _plain(label: str) -> str:
    """The label with no full stop but a decimal point, and full-width letters as ordinary ones."""
    return _FULL_STOP.sub("", _WIDE.sub(lambda wide: normalize("NFKC", wide[0]), label))


def _folded(label: str) -> str:
    return "".join(label.casefold().split())


def _case_may_matter(labels: list[str]) -> bool:
    """Whether case may carry meaning, as in genotypes Aa and AaBb: few letters, or odd casing."""
    words = [word for label in labels for word in label.split()]
    usual = all(word in (word.lower(), word.upper(), word.title()) for word in words)
    key = _folded(labels[0])
    return len(set(labels)) > 1 and not (usual and (len(set(key)) > 2 or key in ("no", "ok")))


def _merged(name: str, column: pd.Series, labels: list[str], plain: Callable[[str], str]) -> Any:
    """Merge labels that match after ``plain``, but for case and spacing, into the first one."""
    groups = defaultdict(list)
    for label in labels:
        groups[_folded(plain(label))].append(label)
    alike = [group for group in groups.values() if len(group) > 1]
    if not alike:
        return column
    shown = "; ".join(_shown(group, " and ") for group in alike[:3])
    if any(_case_may_matter(list(map(plain, group))) for group in alike):
        note(f"column {name!r} has labels that look alike, {shown}; they were kept apart")
        return column
    note(f"column {name!r} has labels that look alike, {shown}; merged, unless --categorical")
    return column.replace({label: group[0] for group in alike for label in group[1:]})


def tidied(name: str, column: pd.Series, checkpoint_version: int | None) -> pd.Series:
    """A column of text with its look-alikes merged, and ordered if its labels have an order.

    Neither was done for checkpoints of format 1. For format 2, only case and spacing were merged.
    """
    labels = column.value_counts().index.tolist()
    names_rows = len(labels) > 2 * MAX_LEVELS or len(labels) == column.count() > 5
    if names_rows or checkpoint_version == 1:
        return column
    column = _merged(name, column, labels, str if checkpoint_version == 2 else _plain)
    labels = column.dropna().unique().tolist()
    if order := natural_order(labels):
        note(f"read column {name!r} as ordered, {_shown(order, ' < ')}; --categorical undoes that")
        return column.astype(pd.CategoricalDtype(order, ordered=True))
    # Any four labels may hold three that fit some rule, unless the fourth is plainly no answer.
    fewest = 4 if any(map(NO_ANSWER.search, labels)) else 5
    for odd in labels if fewest <= len(labels) <= MOST_STEPS else ():
        if natural_order([label for label in labels if label != odd]):
            note(f"column {name!r} would be an ordered scale but for {odd!r}; see --na and --order")
            break
    return column


def in_order(name: str, column: pd.Series, order: Any) -> pd.Series:
    """The column with the order that the user stated."""
    listed = not isinstance(order, str | set) and np.iterable(order)
    levels = [spelled(level) for level in order] if listed else []
    if len(levels) < 2 or len(set(levels)) < len(levels):
        raise ValueError(f"order of {name!r} must list two or more labels once each, got {order!r}")
    text = column.astype(object).map(spelled, na_action="ignore")
    if others := sorted(set(text.dropna()) - set(levels)):
        raise ValueError(
            f"order of {name!r} leaves out {_shown(others, ', ')}; list them, or pass --na"
        )
    return text.astype(pd.CategoricalDtype(levels, ordered=True))
