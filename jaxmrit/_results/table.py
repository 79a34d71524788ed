"""What every public result of many pairs offers."""

import os
from collections.abc import Hashable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmrit._base.display import Tabular
from jaxmrit._results.kept import Kept
from jaxmrit._results.paragraph import paragraph
from jaxmrit._results.saved import save


class Field(property):
    """A read-only array with an entry for each pair."""

    def __init__(self, doc: str = "As in `Result`.") -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        super().__init__(lambda result: kept_by(result)[name], doc=self.__doc__)

    if TYPE_CHECKING:

        def __get__(self, result: Any, owner: Any = None) -> np.ndarray: ...  # type: ignore[override]


class PairTable(Tabular):
    _shows_header = True  # even with no pairs
    _ranked_by: str | None = None
    x = Field("The name of each pair's first column, or its position if the data had no names.")
    y = Field("As `x`, for the second column.")
    log_bayes_factor = Field()
    pvalue = Field()
    qvalue = Field(
        "p-values adjusted for the false-discovery rate over every pair that was tested. If the "
        "screen left searches out that these depend on, the first use runs them."
    )
    n = Field()
    status = Field()

    def __init__(self, kept: Kept) -> None:
        self._kept = kept

    def __len__(self) -> int:
        return len(self._kept)

    @property
    def skipped(self) -> Mapping[Hashable, str]:
        """The columns that were left out, each with the reason."""
        return MappingProxyType(self._kept.origin.request.skipped)

    @property
    def matrix_labels(self) -> tuple[list[Hashable], list[Hashable]]:
        """The names of the rows and of the columns of `matrix`."""
        return self._kept.labels

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, such as ``run.jaxmrit``, for `load` and ``jaxmrit show``.

        It has these pairs, the options and the notes, and also **the data that were tested**.
        """
        save(path, self._kept, type(self), ranked_by=self._ranked_by)

    def methods(self) -> str:
        """A paragraph for a paper: what the whole screen tested, how, and what it found.

        It names the release that ran the screen, and has the data's digest and the notes.
        """
        return paragraph(self._kept.origin, self._test())

    def _test(self) -> list[str]:
        """The sentences on the test, if it is not that of independence."""
        return []


def kept_by(result: PairTable) -> Kept:
    return result._kept
