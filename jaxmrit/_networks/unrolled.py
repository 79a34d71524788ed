"""A table of series as one of independent rows, each of which holds its own past."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._base.errors import note
from jaxmrit._base.text import plural
from jaxmrit._data.columns import Column, present
from jaxmrit._data.encode import encode
from jaxmrit._data.series import NO_SERIES, Series
from jaxmrit._networks.candidates import Nodes
from jaxmrit._networks.condition_sets import MAX_COLUMNS
from jaxmrit._networks.gaps import predicted
from jaxmrit._networks.knowledge import Knowledge


class Past(NamedTuple):
    """How a network's nodes follow from the columns of a table."""

    nodes: dict[Hashable, tuple[Hashable, int]]
    """For each node of the past: its series, and how many steps before."""
    steady: dict[Hashable, bool]
    """The columns that get no lags: True if one rises like a clock, False if it never changes."""
    series: Series

    @classmethod
    def of(cls, columns: Sequence[Column], series: Series) -> "Past":
        if not series.lags:
            return NO_PAST
        if (size := len(columns) * (series.lags + 1)) > MAX_COLUMNS:
            raise ValueError(
                f"a network takes at most {MAX_COLUMNS:,} nodes, and these columns with their lags "
                f"are {size:,}; pass fewer columns or lags"
            )
        steady = {c.name: rises for c in columns if (rises := _trend(c)) is not None}
        moving = [column.name for column in columns if column.name not in steady]
        nodes = {
            f"{name}[t-{steps}]": (name, steps)
            for steps in range(1, series.lags + 1)
            for name in moving
        }
        for column in columns:
            if column.name in nodes:
                raise ValueError(
                    f"column {column.name!r} is named like a lag of another; rename it"
                )
            if column.name in steady and column.levels.size > 1:
                what = "rises at every step" if steady[column.name] else "never changes in a series"
                note(f"column {column.name!r} {what}, so it has no lags and no arrows into it")
        return cls(dict(nodes.items()), steady, series.by_name())

    def columns(self, now: Sequence[Column]) -> list[Column]:
        """The past nodes of these series. They keep their series' levels."""
        series = {column.name: column for column in now}
        return [
            replace(series[source].lagged(steps), name=name)
            for name, (source, steps) in self.nodes.items()
            if source in series
        ]

    def sources(self, columns: Sequence[Column]) -> list[int]:
        """For each node, the index of its series' present."""
        indices = {column.name: index for index, column in enumerate(columns)}
        return [indices[self.nodes.get(c.name, (c.name,))[0]] for c in columns]

    def as_rows(self, columns: list[Column], context: Sequence[Column]) -> Nodes:
        """All the nodes, on the rows that have a whole past."""
        if not (lags := self.series.lags):
            return Nodes(columns, subjects=context)
        rows = np.flatnonzero(columns[0].earlier(lags) >= 0)
        if rows.size < MIN_ROWS:
            raise ValueError(
                f"lags={lags} leaves {plural(rows.size, 'row')} with a whole past, and at least "
                f"{MIN_ROWS} are needed; pass fewer lags, or check time and subject"
            )
        now = [column for column in columns if column.name not in self.nodes]
        now = [c if c.name in self.steady else _innovation(c, lags) for c in now]
        named = {column.name: column for column in (*now, *self.columns(now))}
        innovations = [named[column.name] for column in columns]
        return Nodes(columns, context, innovations, self.sources(columns)).subset(rows)

    def restrict(self, known: Knowledge, names: Sequence[Hashable]) -> None:
        """No arrow enters the past, or a steady column."""
        for b, name in enumerate(names):
            if name in self.nodes or name in self.steady:
                if known.required[:, b].any():
                    raise ValueError(f"required has an arrow into {name!r}, which can have none")
                known.allowed[:, b] = False


NO_PAST = Past({}, {}, NO_SERIES)


def _trend(column: Column) -> bool | None:
    """True if it rises at every step, False if it never changes, and None otherwise."""
    before = column.lagged(1)
    rows = present([column, before])
    changes = column.ranks[rows] - before.ranks[rows]
    if rows.size and not changes.any():
        return False
    return True if rows.size and not column.unordered and (changes > 0).all() else None


def _innovation(column: Column, lags: int) -> Column:
    """What a series' own past does not predict. Labels have no such thing, and stay as they are."""
    if column.unordered or column.levels.size < 2:
        return column
    rows = np.arange(column.rows)
    has = (column.ranks != MISSING) & (column.earlier(lags) >= 0)
    past = [column.lagged(k + 1).recoded(rows) for k in range(lags)]
    values, fitted = predicted(column, past, rows, has)
    residuals = encode(np.where(has, (values - fitted)[:, 0], np.nan), column.name)
    return replace(residuals, previous=column.previous)
