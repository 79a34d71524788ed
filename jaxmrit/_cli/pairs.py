"""``jaxmrit pairs``: any number of pairs, in memory that does not grow with them."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxmrit._base.checks import integer, probability
from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.errors import require
from jaxmrit._base.options import Options, RunOptions, parse_options
from jaxmrit._base.text import aligned, plural, printable
from jaxmrit._cli.common import check_outputs, chosen_options, given_names, read, save_plot, timed
from jaxmrit._cli.console import Console
from jaxmrit._data.request import Request, table_request
from jaxmrit._data.series import Series
from jaxmrit._devices.launcher import Placement
from jaxmrit._files.export import WRITERS, write_table
from jaxmrit._files.table import LEFT_OUT
from jaxmrit._files.values import AS_TYPED
from jaxmrit._pvalues import fitted
from jaxmrit._pvalues.fdr import Family
from jaxmrit._results.display import pair_rows
from jaxmrit._results.pairwise import PairwiseResult, coded_fields
from jaxmrit._screening.checkpoint import begun
from jaxmrit._screening.gather import screen
from jaxmrit._testers.factory import check_feasible
from jaxmrit._testers.notes import note_depth
from jaxmrit._testers.records import OK, RECORD, STATUSES, strongest

_ROWS_AT_ONCE = 2**16
_MOST_PLOTTED = 3000
_CONNECT_SECONDS = 10


class _Spool:
    """Counts and ranks the records that go by. A file keeps them until q-values are known."""

    def __init__(self, file: IO[bytes] | None, top: int, by: str) -> None:
        self._file, self._ranking, self.first = file, (top, by), np.zeros(0, RECORD)
        self.statuses, self.dependent = np.zeros(len(STATUSES), int), 0

    def add(self, records: np.ndarray) -> None:
        self.statuses += np.bincount(records["status"], minlength=len(STATUSES))
        self.dependent += int((records["log_bayes_factor"] > 0).sum())
        self.first = self.ranked(np.concatenate([self.first, self.ranked(records)]))
        if self._file is not None:
            self._file.write(records.tobytes())

    def ranked(self, records: np.ndarray) -> np.ndarray:
        return records[strongest(records, *self._ranking)]

    def replay(self) -> Iterator[np.ndarray]:
        assert self._file is not None
        self._file.seek(0)
        while part := self._file.read(_ROWS_AT_ONCE * RECORD.itemsize):
            yield np.frombuffer(part, RECORD)


def run(args: Namespace, console: Console) -> None:
    top = integer("--top", args.top, 1)
    if args.fdr is not None:
        probability("--fdr", args.fdr)
    version, had_pvalues = begun(args.checkpoint)
    options, how = _options(args, had_pvalues)
    check_outputs(args, WRITERS)
    reading = copy_context()
    reading.run(AS_TYPED.set, version == 1)
    needed = [*(args.given or ()), *([] if args.target is None else [args.target])]
    frame = reading.run(read, args, needed)
    request = _request(args, frame, options)
    kind = args.plot and (args.plot_kind or ("gallery" if args.target else "heatmap"))
    whole = kind in ("heatmap", "spearman")
    if whole and len(request.columns) > _MOST_PLOTTED:
        raise ValueError(f"--plot takes at most {_MOST_PLOTTED:,} columns; add --plot-kind gallery")

    with ExitStack() as stack:
        client = stack.enter_context(_connect(args)) if args.scheduler else None
        folder = (
            Path(args.out).expanduser().resolve().parent if args.out not in (None, "-") else None
        )
        file = (
            stack.enter_context(tempfile.TemporaryFile(dir=folder))
            if args.out or args.fdr
            else None
        )
        spool = _Spool(file, top, args.sort)

        def watch(records: np.ndarray) -> None:
            console.release()
            spool.add(records)

        with timed(console, args, request.pairs.size):
            how = replace(how, client=client, top=None if whole else 1)
            kept, family = screen(request, options, how, watch)

        place = Placement.of(how.devices, how.memory_limit)

        def with_qvalues(records: np.ndarray) -> PairwiseResult:
            return PairwiseResult(
                records, family.qvalues(records["pvalue"]), request, options, place
            )

        result = with_qvalues(kept)
        first = _discoveries(spool, family, args.fdr) if args.fdr else spool.first
        shown = with_qvalues(first)
        if args.out:
            write_table(args.out, (coded_fields(with_qvalues(part)) for part in spool.replay()))
    if kind:
        save_plot(_draw(kind, result if whole else with_qvalues(spool.first)), args.plot)
    summary = _summary(args, request, spool, family, len(shown), len(frame), frame.attrs[LEFT_OUT])
    if args.out == "-":
        console.say(summary)
    else:
        print(f"{aligned(pair_rows(shown), left=2)}\n\n{summary}" if len(shown) else summary)


def _options(args: Namespace, had_pvalues: bool | None) -> tuple[Options, RunOptions]:
    """p-values are on where they cost next to nothing, or where a checkpoint began with them."""
    chosen = chosen_options(args, "progress", "checkpoint", "fdr_method", "pvalue")
    if args.fdr or args.sort == "pvalue":
        if args.pvalue is False:
            raise ValueError("--fdr and --sort pvalue need p-values; drop --no-pvalue")
        chosen["pvalue"] = True
    elif args.pvalue is None:
        cheap = fitted.covers(parse_options(chosen)[0]) or args.null == "simulated"
        chosen["pvalue"] = cheap if had_pvalues is None else had_pvalues
    return parse_options(chosen)


def _request(args: Namespace, frame: Any, options: Options) -> Request:
    given, other = given_names(args, frame), None
    if args.target is not None:
        if args.target in given or args.target not in frame:
            raise ValueError(f"--target must name one column outside --given, got {args.target!r}")
        frame, other = frame.drop(columns=args.target), frame[args.target]
    if frame.shape[1] - len(given) < (2 if other is None else 1):
        raise ValueError(
            f"{args.file} has fewer than two columns to test; check --delimiter and --columns"
        )
    request = table_request(
        frame, other, None, set(given), None, options.nan_policy, Series.of(vars(args))
    )
    check_feasible(request.columns, request.given, options)
    note_depth(request)
    return request


@contextmanager
def _connect(args: Namespace) -> Iterator[Any]:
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


def _discoveries(spool: _Spool, family: Family, level: float) -> np.ndarray:
    kept = np.zeros(0, RECORD)
    for records in spool.replay():
        kept = np.concatenate([kept, records[family.qvalues(records["pvalue"]) <= level]])
        kept = spool.ranked(kept)
    return kept


def _draw(kind: str, result: PairwiseResult) -> Any:
    from jaxmrit import plot

    drawers: dict[str, Any] = {"heatmap": plot.heatmap, "gallery": plot.gallery}
    return drawers.get(kind, plot.versus_spearman)(result)


def _summary(
    args: Namespace,
    request: Request,
    spool: _Spool,
    family: Family,
    shown: int,
    rows: int,
    left_out: list[str],
) -> str:
    text = f"Tested {plural(spool.statuses[OK], 'pair')} of {len(request.columns):,} columns"
    text += f" ({rows:,} rows)"
    if request.given:
        text += " given " + ", ".join(printable(column.name) for column in request.given)
    if family.discoveries(1):
        level = args.fdr or DEFAULT_FDR
        text += f": {family.discoveries(level):,} found at FDR {level:g}"
    else:
        text += f": {spool.dependent:,} with evidence of dependence"
    text += "" if args.out == "-" or not shown else f", top {shown:,} shown"
    skipped = [
        f"{plural(count, 'pair')} ({status.replace('_', ' ')})"
        for status, count in zip(STATUSES[1:], spool.statuses[1:], strict=True)
        if count
    ]
    if names := [*left_out, *request.skipped]:
        listed = ", ".join(map(printable, names[:3])) + ", ..." * (len(names) > 3)
        skipped.append(f"{plural(len(names), 'column')} ({listed})")
    return f"{text}; skipped {', '.join(skipped) or 'nothing'}."
