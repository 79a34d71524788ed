"""One file of a study, which is opened first and parsed once its rows have been matched."""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from jaxmrit._base.constants import OWN_SETTINGS
from jaxmrit._base.errors import held_notes, note
from jaxmrit._data.frames import as_keys
from jaxmrit._files import source, stages
from jaxmrit._files.keys import Key, Table, as_ids
from jaxmrit._files.opening import Opened, open_table
from jaxmrit._files.reading import Reading
from jaxmrit._files.row_labels import row_labels

_OWN_FLAG = re.compile(rf"--(no-)?({'|'.join(OWN_SETTINGS).replace('_', '-')}|monthfirst)\b")
_MOST_COLUMNS = 200  # that are looked at for a note


class File:
    """``role`` is "", "other" or "meta". ``ids`` are the names that --id gave.

    ``path`` may be a table that is open already. ``name`` is what the user called it.
    """

    def __init__(self, role: str, path: Any, how: Reading, ids: Sequence[str], name: str) -> None:
        self.role, self.how, self.ids = role, how, ids
        self.name = PurePath(source.describe(name)).name
        with self._speaking(), held_notes() as self._notes:
            self._path = io.BytesIO(source.load(path, how.sheet)[0]) if path == "-" else path
            if isinstance(self._path, io.BytesIO):
                self._path.seek(0)
            self.opened = path if isinstance(path, Opened) else open_table(self._path, how)
        self.table = Table(self.name, self.opened.labels, self.opened.columns, ids, how.transpose)

    def turned(self) -> "File | None":
        """The file read the other way round, if it can be."""
        with suppress(ValueError):
            how = replace(self.how, transpose=not self.how.transpose)
            return File(self.role, self._path, how, self.ids, self.name)
        return None

    @contextmanager
    def _speaking(self) -> Iterator[None]:
        """Notes and errors name the file, and the flags that apply to it."""

        def own(text: object) -> str:
            flags = rf"--\1{self.role}-\2" if self.role else r"\g<0>"
            return f"{self.name}: {_OWN_FLAG.sub(flags, str(text))}"

        try:
            with held_notes() as notes:
                yield
        except ValueError as error:
            raise ValueError(own(error)) from error
        for message in notes:
            note(own(message))

    def frame(self, rows: np.ndarray, key: Key, chosen: dict[str, Any]) -> pd.DataFrame:
        """These ``rows``, without their ``key``. ``chosen`` has keywords that name its columns."""
        spare = [*key.names, *filter(self._counts_rows, list(self.opened.columns)[:1])]
        spare = [
            name for name in spare if name in self.opened.columns and name not in chosen["keep"]
        ]
        how = replace(self.how, **chosen | {"exclude": chosen["exclude"] + spare})
        with self._speaking():
            for message in self._notes:
                note(message)
            found = stages.parsed(self.opened, how, rows)
            if self.role:
                self._note_blanked(found.frame.columns)
            return stages.finished(found._replace(samples=()), how)  # their IDs vouch for them

    def _counts_rows(self, name: str) -> bool:
        """Row numbers no longer show once the rows are in another order."""
        numbers = pd.to_numeric(pd.Series(as_ids(self.opened.columns[name])), "coerce")
        return name in row_labels(pd.DataFrame({name: numbers, 0: 0.5, 1: 0.5}))

    def _note_blanked(self, names: Sequence[str]) -> None:
        """A 0 that means missing in the main table may be a real value here."""
        words = set(map(str, as_keys(self.how.na)))
        for name in names[:_MOST_COLUMNS] if words else ():
            if blanked := words.intersection(as_ids(self.opened.columns[name])):
                note(f"read {min(blanked)} as missing, as in column {name!r}; --na sets such words")
                return

    def repeating(self, rows: np.ndarray, but: Collection[Any]) -> dict[str, Any]:
        """The columns that may name subjects, for a note on that. None of them is an error."""
        found = {}
        for name in [name for name in self.opened.columns if name not in but][:_MOST_COLUMNS]:
            ids = pd.Series(as_ids(self.opened.columns[name]), dtype=object).iloc[rows]
            numbers = pd.to_numeric(ids, "coerce")
            if ids.is_unique:
                continue
            if 2 * numbers.count() < ids.size:
                found[name] = ids.mask(ids == "").to_numpy()
            elif (numbers % 1 == 0).all():
                found[name] = numbers.to_numpy(np.int64)
        return found
