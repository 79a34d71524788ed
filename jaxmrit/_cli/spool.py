"""Any number of pairs on their way to the terminal and to a file, in memory that does not grow."""

import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from jaxmrit._pvalues.fdr import Family
from jaxmrit._testers.records import RECORD, strongest

_ROWS_AT_ONCE = 2**16
Key = str | Callable[[np.ndarray], np.ndarray]
"""What records are ranked by: a field's name, or a function of them."""


class Spool:
    """Ranks the records that go by. A file keeps them until q-values are known."""

    def __init__(self, file: IO[bytes] | None, top: int, by: Key) -> None:
        self._file, self._top, self._by = file, top, by
        self.first = np.zeros(0, RECORD)

    def add(self, records: np.ndarray) -> None:
        self.first = self._ranked(np.concatenate([self.first, self._ranked(records)]))
        if self._file is not None:
            self._file.write(records.tobytes())

    def _ranked(self, records: np.ndarray) -> np.ndarray:
        by = self._by if isinstance(self._by, str) else self._by(records)
        return records[strongest(records, self._top, by)]

    def replay(self) -> Iterator[np.ndarray]:
        assert self._file is not None
        self._file.seek(0)
        read = partial(self._file.read, _ROWS_AT_ONCE * RECORD.itemsize)
        # The first part may be empty, since a file with no pairs still needs its header.
        return (np.frombuffer(part, RECORD) for part in chain([read()], iter(read, b"")))

    def shown(self, family: Family, level: float | None) -> np.ndarray:
        """The first records, among the discoveries if there is a false-discovery ``level``."""
        if level is None:
            return self.first
        kept = np.zeros(0, RECORD)
        for records in self.replay():
            kept = np.concatenate([kept, records[family.qvalues(records["pvalue"]) <= level]])
            kept = self._ranked(kept)
        return kept


@contextmanager
def spooled(args: Namespace, by: Key) -> Iterator[Spool]:
    beside = None if args.out in (None, "-") else Path(args.out).expanduser().resolve().parent
    with tempfile.TemporaryFile(dir=beside) if args.out or args.fdr else nullcontext() as file:
        yield Spool(file, args.top, by)
