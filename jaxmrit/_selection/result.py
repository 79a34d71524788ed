"""What `select` returns."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from jaxmrit._base.display import Tabular, as_rows
from jaxmrit._base.errors import require
from jaxmrit._base.text import plural, printable, shorten
from jaxmrit._data.request import Request
from jaxmrit._results.single import frozen
from jaxmrit._selection.search import Blanket

_MEASURES = "log_bayes_factor", "pvalue", "strength", "trend", "n", "confounded"
_STAND_INS_SHOWN = 3  # for each column, in the printed table


class Selection(Tabular):
    """The columns that a target needs, with the most evidence first. See `select`.

    ``log_bayes_factor``, ``pvalue``, ``strength``, ``trend``, ``n`` and ``confounded`` have an
    entry for each column, tested given the others. The p-values do not allow for the choosing.
    """

    def __init__(self, request: Request, target: Hashable, found: Blanket, alpha: float) -> None:
        names = [column.name for column in request.columns]
        self.target = target
        self.given: tuple[Hashable, ...] = tuple(column.name for column in request.given)
        self.alpha, self.skipped, self._tried = alpha, dict(request.skipped), len(names)
        self.columns: list[Hashable] = [names[index] for index in found.chosen]
        self.stand_ins: dict[Hashable, list[Hashable]] = {
            name: [names[index] for index in indices]
            for name, indices in zip(self.columns, found.stand_ins, strict=True)
        }
        """For each chosen column, those that would do nearly as well in its place, best first."""
        self.complete = found.complete
        """False if the search reached a limit before it stopped by itself."""
        self.log_bayes_factor, self.pvalue, self.strength, self.trend, self.n, self.confounded = (
            frozen(found.records[name].copy()) for name in _MEASURES
        )

    def __len__(self) -> int:
        return len(self.columns)

    def to_frame(self) -> Any:
        """A DataFrame with a row for each chosen ``column``."""
        fields = selection_fields(self) | {"stand_ins": list(self.stand_ins.values())}
        return require("pandas", "io").DataFrame(fields).infer_objects()

    def _table(self) -> tuple[str, list[list[str]]]:
        def listed(names: list[Hashable]) -> str:
            more = f" and {len(names) - _STAND_INS_SHOWN} more" * (len(names) > _STAND_INS_SHOWN)
            return ", ".join(shorten(name, 24) for name in names[:_STAND_INS_SHOWN]) + more or "-"

        caption = f"{printable(self.target)} needs {len(self) or 'none'}"
        caption += f" of {plural(self._tried, 'column')}"
        caption += f" beyond {', '.join(map(printable, self.given))}" * bool(self.given)
        caption += f" (alpha {self.alpha:g}{'' if self.complete else '; stopped at a limit'})"
        fields = {"column": self.columns, "stand_ins": map(listed, self.stand_ins.values())}
        shown = "log_bayes_factor", "pvalue", "n", "strength", "trend", "confounded"
        return caption, as_rows(fields | {name: getattr(self, name) for name in shown})


def selection_fields(found: Selection) -> dict[str, Any]:
    """The columns of the table that ``--out`` writes, by name."""
    stand_ins = (", ".join(map(str, names)) for names in found.stand_ins.values())
    return {
        "column": np.fromiter(found.columns, object),
        **{name: getattr(found, name) for name in _MEASURES},
        "stand_ins": np.fromiter(stand_ins, object),
    }
