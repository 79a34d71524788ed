"""The arguments that look at a whole table: ``depth``, ``compositional``, ``factors`` and
``min_present``."""

import math
from collections.abc import Hashable, Sequence
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxmrit._base.checks import flag, integer
from jaxmrit._base.constants import MAX_CONDITIONS
from jaxmrit._base.errors import note
from jaxmrit._base.text import plural
from jaxmrit._data import counts
from jaxmrit._data.columns import Column
from jaxmrit._data.composition import as_counts, scale_of
from jaxmrit._data.encode import encode
from jaxmrit._data.hidden import hidden_factors

Tables = bool | Literal["other", "both"]
"""Which tables hold counts. True means the first."""


class Adjustments(NamedTuple):
    depth: tuple[bool, ...] = (False, False)
    """For ``data`` and for ``other``, as is the next."""
    compositional: tuple[bool, ...] = (False, False)
    min_present: float = 0
    """A share of the rows, or as an integer their number."""
    factors: int = 0

    @classmethod
    def of(
        cls,
        depth: Any = False,
        compositional: Any = False,
        min_present: Any = None,
        factors: Any = None,
    ) -> "Adjustments":
        found = cls(
            _tables("depth", depth),
            _tables("compositional", compositional),
            _share_or_count(min_present),
            0 if factors is None else integer("factors", factors, 0, MAX_CONDITIONS),
        )
        if any(a and b for a, b in zip(found.depth, found.compositional, strict=True)):
            raise ValueError(
                "pass depth or compositional for a table, not both: each sets its scale"
            )
        return found

    @property
    def reads_all(self) -> bool:
        """Whether the columns that are not tested count too."""
        return bool(any(self.depth + self.compositional) or self.factors)

    def scaled(
        self, tables: Sequence[list[Column]], seed: int
    ) -> tuple[list[list[Column]], list[Column]]:
        """The tables, with shares made counts, and each table's total or scale."""
        for name, (_, wanted) in zip(self._fields, self[:2], strict=False):
            if wanted and len(tables) < 2:
                raise ValueError(f"{name} names other, but there is none; pass {name}=True")
        found, conditions = list(tables), []
        for number, table in enumerate(tables):
            whose = " of other" * number
            if self.depth[number]:
                totals = counts.row_totals(counts.counted(table, "depth"))
                conditions.append(encode(totals, f"depth{whose}"))
            elif self.compositional[number]:
                parts = as_counts(counts.counted(table, "compositional"))
                conditions.append(scale_of(parts, f"row scale{whose}", seed, len(tables) == 1))
                named = {column.name: column for column in parts}
                found[number] = [named.get(column.name, column) for column in table]
        return found, conditions

    def hidden(self, columns: list[Column], given: list[Column], seed: int) -> list[Column]:
        rare = self._rare(columns)
        common = [column for column in columns if column.name not in rare]
        return hidden_factors(common, given, self.factors, seed)

    def too_rare(self, columns: Sequence[Column]) -> dict[Hashable, str]:
        """The columns that ``min_present`` drops, each with the reason."""
        if rare := self._rare(columns):
            note(
                f"min_present left out {len(rare):,} of {plural(len(columns), 'column')}: each "
                + next(iter(rare.values()))
            )
        return rare

    def _rare(self, columns: Sequence[Column]) -> dict[Hashable, str]:
        if not (self.min_present and columns):
            return {}
        fewest = self.min_present
        if not isinstance(fewest, int):
            fewest = math.ceil(round(fewest * columns[0].rows, 6))
        reason = f"has a value other than 0 in under {plural(fewest, 'row')}"
        return {column.name: reason for column in columns if _present(column) < fewest}


NO_ADJUSTMENTS = Adjustments()


def _tables(name: str, value: object) -> tuple[bool, bool]:
    if not isinstance(value, str):
        return value is not None and flag(name, value), False
    if value not in ("other", "both"):
        raise ValueError(f"{name} must be True or False, or 'other' or 'both', got {value!r}")
    return value == "both", True


def _share_or_count(value: Any) -> float:
    if value is None:
        return 0
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0:
        return int(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ValueError(
            f"min_present must be a share of the rows, from 0 to 1, or their number, got {value!r}"
        )
    return float(value)


def _present(column: Column) -> int:
    """The rows that are neither missing nor zero."""
    tally = column.tally[: column.levels.size]
    is_number = not column.labelled and column.levels.dtype.kind in "biuf"
    return int(tally @ (column.levels != 0) if is_number else np.sum(tally))
