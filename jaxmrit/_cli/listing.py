"""Streaming a screen's pairs to the terminal and to --out, in memory that does not grow."""

import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from jaxmrit._base.atomic import blamed_on
from jaxmrit._base.errors import require
from jaxmrit._base.options import RunOptions
from jaxmrit._base.text import listed, plural, shorten
from jaxmrit._cli.console import Console
from jaxmrit._cli.steps import timed
from jaxmrit._data.subjects import of_subjects, with_conditions
from jaxmrit._files.provenance import Provenance
from jaxmrit._results.kept import Kept, Outcome
from jaxmrit._results.origin import Origin
from jaxmrit._results.saved import save
from jaxmrit._screening.gather import Screened
from jaxmrit._testers.records import RECORD, Key, keep_strongest

_ROWS_AT_ONCE = 2**16
_CONNECT_SECONDS = 10


class Listing:
    """Ranks the records that go by. A temporary file keeps all until their q-values are known."""

    def __init__(self, args: Namespace, origin: Origin, by: Key = "log_bayes_factor") -> None:
        self._args, self._origin, self._by = args, origin, by
        self.leading = np.zeros(0, RECORD)
        self._stored: Callable[[], Iterator[np.ndarray]] = self._spilled

    def __enter__(self) -> "Listing":
        args, self._save = self._args, getattr(self._args, "save", None)
        out = self._save if args.out in (None, "-") else args.out
        beside = out and Path(out).expanduser().resolve().parent
        self._spill = tempfile.TemporaryFile(dir=beside) if args.out or out or args.fdr else None
        self._blamed = partial(blamed_on, out or tempfile.gettempdir())
        return self

    def __exit__(self, *_: object) -> None:
        if self._spill:
            with suppress(OSError):  # `add` has reported it
                self._spill.close()

    def screen(
        self, console: Console, run: RunOptions, read: Provenance, every: bool = True, **how: Any
    ) -> Screened:
        """As `Origin.screen`. Unless it lists ``every`` pair, the caller has to `add` some."""

        def watch(records: np.ndarray) -> None:
            console.release()
            if every:
                self.add(records)

        with _connected(self._args) as client, timed(console, self._args):
            found = self._origin.screen(replace(run, client=client), read, watch=watch, **how)
        self._found: Screened | Outcome = found
        return found

    def replay(self, found: Outcome, stored: Callable[[], Iterator[np.ndarray]] | None) -> None:
        """In place of `screen`. Pairs that are ``stored`` already need only be given to `rank`."""
        self._found, self._stored = found, stored or self._stored

    def rank(self, records: np.ndarray) -> None:
        self.leading = keep_strongest(self.leading, records, self._args.top, self._by)

    def add(self, records: np.ndarray) -> None:
        self.rank(records)
        if self._spill:
            with self._blamed():
                self._spill.write(records.tobytes())
                self._spill.flush()

    def first(self, level: float | None = None) -> Kept:
        """The --top pairs, among the discoveries if there is a false-discovery ``level``."""
        records = self.leading[:0] if level else self.leading
        for part in self.parts() if level else ():
            found = part.records[part.qvalue <= level]
            records = keep_strongest(records, found, self._args.top, self._by)
        return Kept.of(self._found, self._origin, records)

    def _spilled(self) -> Iterator[np.ndarray]:
        assert self._spill is not None
        self._spill.seek(0)
        read = partial(self._spill.read, _ROWS_AT_ONCE * RECORD.itemsize)
        return (np.frombuffer(part, RECORD) for part in iter(read, b""))

    def parts(self) -> Iterator[Kept]:
        """All the pairs. The first part may be empty, since a file with none needs its header."""
        parts = filter(len, self._stored())
        for part in chain([next(parts, self.leading[:0])], parts):
            yield Kept.of(self._found, self._origin, part)

    def save(self, kind: type) -> None:
        """Write --save, as a result of this class."""
        if self._save:
            save(self._save, Kept.of(self._found, self._origin), kind, self._stored())


Fill = Callable[[Listing, RunOptions, bool], Screened | Outcome]
"""Gives a listing its pairs, from a screen or a file. The flag is ``every`` of `Listing.screen`."""


def screening(console: Console, read: Provenance, **how: Any) -> Fill:
    return lambda listing, run, every: listing.screen(console, run, read, every, **how)


@contextmanager
def _connected(args: Namespace) -> Iterator[Any]:
    if not args.scheduler:
        yield None
        return
    if args.devices is not None:
        raise ValueError("pass --devices or --scheduler, not both: each worker uses its own device")
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(args.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {args.scheduler} cannot be reached: {error}") from error
    try:
        with client:
            yield client
    except distributed.KilledWorker as error:
        raise OSError(
            "Dask's workers died on one block again and again, most often for lack of memory; "
            "give them more or lower --memory-limit, and see their logs"
        ) from error


def summary(args: Namespace, origin: Origin, shown: int, near: int | None = None) -> str:
    request, account, rows = origin.request, origin.account, origin.request.columns[0].rows
    text = f"Tested {plural(account.tested, 'pair')} of {len(request.columns):,} columns"
    text += f" ({rows:,} rows{of_subjects(request.subjects, origin.options.variation)})"
    if request.conditions:
        text += " given " + listed([column.name for column in request.conditions])
        text += with_conditions(request.given, "row")
    text += f": {account.verdict}"
    text += "" if near is None else f", {near:,} kept as neighbours"
    text += "" if args.out == "-" or not shown else f", top {shown:,} shown"
    skipped = account.untested
    if names := [*account.left_out, *request.skipped]:
        skipped.append(
            f"{plural(len(names), 'column')} ({listed(list(map(shorten, names[:4])), 3)})"
        )
    return f"{text}; skipped {', '.join(skipped) or 'nothing'}."
