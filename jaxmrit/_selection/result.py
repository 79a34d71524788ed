"""What `select` returns."""

import os
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from jaxmrit._base.display import Tabular, as_rows
from jaxmrit._base.errors import require
from jaxmrit._base.text import plural, printable, shorten
from jaxmrit._report.basis import Basis
from jaxmrit._report.page import checked_path
from jaxmrit._results.single import frozen
from jaxmrit._selection.report import write_report
from jaxmrit._selection.search import Blanket, stand_ins
from jaxmrit._selection.target import Target

_MEASURES = "log_bayes_factor", "pvalue", "strength", "trend", "n", "confounded"
_STAND_INS_SHOWN = 3  # for each column, in the printed table
_OFTEN = 0.25
"""The stability from which a column that was not chosen is named. It only affects the legend;
benchmarks/selection.py measures how far halves agree."""


class Selection(Tabular):
    """The columns that a target needs, with the most evidence first. See `select`.

    ``log_bayes_factor``, ``pvalue``, ``strength``, ``trend``, ``n`` and ``confounded`` have an
    entry for each column, tested given the others. The p-values do not allow for the choosing.
    ``target``, ``given`` and ``alpha`` are what was asked, and ``skipped`` the columns left out.
    """

    stability: dict[Hashable, float] = {}  # noqa: RUF012
    """With ``subsamples``, for every column, the share of the halves on which it was chosen."""

    def __init__(
        self,
        basis: Basis,
        target: Target,
        found: Blanket,
        alpha: float,
        stability: dict[Hashable, float],
    ) -> None:
        self.target, request = target.column.name, basis.request
        self.given: tuple[Hashable, ...] = tuple(column.name for column in request.conditions)
        self.alpha, self.skipped, self._tried = alpha, dict(request.skipped), len(target.columns)
        self.columns: list[Hashable] = [target.columns[index].name for index in found.chosen]
        """The names of the chosen columns."""
        self.complete = not found.limit
        """False if ``max_columns`` ended the search, or a limit did, which also gives a note."""
        self.stability, self._question = stability, (basis, target, found)
        self.log_bayes_factor, self.pvalue, self.strength, self.trend, self.n, self.confounded = (
            frozen(found.records[name].copy()) for name in _MEASURES
        )

    @cached_property
    def stand_ins(self) -> dict[Hashable, list[Hashable]]:
        """For each chosen column, those that pass in its place with 80% of its strength.

        The best come first. They are looked for on first use, or by `to_frame`, and then printed.
        """
        _, target, (chosen, *_) = self._question
        names = [column.name for column in target.columns]
        return {names[k]: [names[c] for c in stand_ins(target, k, chosen)] for k in chosen}

    def __getstate__(self) -> dict[str, Any]:
        """A pickle has the stand-ins, so that it need not hold the table."""
        return vars(self) | {"stand_ins": self.stand_ins, "_question": None}

    def __len__(self) -> int:
        return len(self.columns)

    def to_frame(self) -> Any:
        """A DataFrame with a row for each chosen ``column``."""
        fields = selection_fields(self) | {"stand_ins": list(self.stand_ins.values())}
        return require("pandas", "io").DataFrame(fields).infer_objects()

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that needs no network. Its plots show the data."""
        if self._question is None:
            raise ValueError("a pickled selection has no data to draw; write its report first")
        write_report(checked_path(path), *self._question, self.stand_ins, self.stability)

    def _table(self) -> tuple[str, list[list[str]]]:
        def listed(names: list[Hashable]) -> str:
            more = f" and {len(names) - _STAND_INS_SHOWN} more" * (len(names) > _STAND_INS_SHOWN)
            return ", ".join(shorten(name, 24) for name in names[:_STAND_INS_SHOWN]) + more or "-"

        caption = f"{printable(self.target)} needs {len(self) or 'none'}"
        caption += f" of {plural(self._tried, 'column')}"
        caption += f" beyond {', '.join(map(printable, self.given))}" * bool(self.given)
        caption += f" (alpha {self.alpha:g}{'' if self.complete else '; stopped at a limit'})"
        fields: dict[str, Any] = {"column": self.columns}
        if "stand_ins" in vars(self):
            fields["stand_ins"] = map(listed, self.stand_ins.values())
        shown = "log_bayes_factor", "pvalue", "n", "strength", "trend", "confounded"
        fields |= {name: getattr(self, name) for name in shown}
        if self.stability:
            fields["stability"] = [f"{self.stability[name]:.0%}" for name in self.columns]
        return caption, as_rows(fields)

    @property
    def _left(self) -> int:  # type: ignore[override]
        return 1 + ("stand_ins" in vars(self))

    @property
    def _legend(self) -> str:  # type: ignore[override]
        often = [
            f"{shorten(name, 24)} ({share:.0%})"
            for name, share in self.stability.items()
            if share >= _OFTEN and name not in self.columns
        ]
        legend = "Stability is the share of halves of the rows that chose the column."
        legend += f" They often chose {', '.join(often)} too." * bool(often)
        return legend * bool(self.stability)


def selection_fields(found: Selection) -> dict[str, Any]:
    """The columns of the table that ``--out`` writes, by name."""
    listed = (", ".join(map(str, names)) for names in found.stand_ins.values())
    shares = [found.stability.get(name) for name in found.columns]
    return {
        "column": np.fromiter(found.columns, object),
        **{name: getattr(found, name) for name in _MEASURES},
        "stand_ins": np.fromiter(listed, object),
    } | ({"stability": np.array(shares)} if found.stability else {})
