"""``jaxmrit pairs``: any number of pairs, in memory that does not grow with them."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxmrit._base.checks import integer, probability
from jaxmrit._base.errors import require
from jaxmrit._base.options import Options, parse_options
from jaxmrit._base.text import aligned, plural, printable
from jaxmrit._cli.common import check_outputs, chosen_options, given_names, read, save_plot, timed
from jaxmrit._cli.console import Console
from jaxmrit._data.request import Request, table_request
from jaxmrit._files.export import WRITERS, write_table
from jaxmrit._files.table import LEFT_OUT
from jaxmrit._pvalues.fdr import Family
from jaxmrit._results.display import pair_rows
from jaxmrit._results.pairwise import FIELDS, PairwiseResult
from jaxmrit._screening.gather import screen
from jaxmrit._testers.factory import check_feasible
from jaxmrit._testers.records import OK, RECORD, STATUSES, strongest

_ROWS_AT_ONCE = 2**16
_MOST_PLOTTED = 3000
_CONNECT_SECONDS = 10


class _Spool:
    """Counts the records that go by and, with a file, keeps them until q-values are known."""

    def __init__(self, file: IO[bytes] | None) -> None:
        self._file = file
        self.statuses, self.dependent = np.zeros(len(STATUSES), int), 0

    def add(self, records: np.ndarray) -> None:
        self.statuses += np.bincount(records["status"], minlength=len(STATUSES))
        self.dependent += int((records["log_bayes_factor"] > 0).sum())
        if self._file is not None:
            self._file.write(records.tobytes())

    def replay(self) -> Iterator[np.ndarray]:
        assert self._file is not None
        self._file.seek(0)
        while part := self._file.read(_ROWS_AT_ONCE * RECORD.itemsize):
            yield np.frombuffer(part, RECORD)


def run(args: Namespace, console: Console) -> None:
    top = integer("--top", args.top, 1)
    if args.fdr is not None:
        probability("--fdr", args.fdr)
    chosen = chosen_options(args, "progress", "checkpoint", "fdr_method")
    options, how = parse_options(chosen | {"pvalue": args.pvalue or bool(args.fdr)})
    check_outputs(args, WRITERS)
    frame = read(args, [*(args.given or ()), *([] if args.target is None else [args.target])])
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
        wanted = args.out or args.fdr
        spool = _Spool(stack.enter_context(tempfile.TemporaryFile(dir=folder)) if wanted else None)

        def watch(records: np.ndarray) -> None:
            console.release()
            spool.add(records)

        with timed(console, args):
            how = replace(how, client=client, top=None if whole else top)
            kept, family = screen(request, options, how, watch)

        def with_qvalues(records: np.ndarray) -> PairwiseResult:
            return PairwiseResult(records, family.qvalues(records["pvalue"]), request, options)

        result = with_qvalues(kept)
        shown = (
            with_qvalues(_discoveries(spool, family, args.fdr, top))
            if args.fdr
            else result.top(top)
        )
        if args.out:
            parts = map(with_qvalues, spool.replay())
            write_table(args.out, ({name: getattr(p, name) for name in FIELDS} for p in parts))
    if kind:
        save_plot(_draw(kind, result), args.plot)
    summary = _summary(args, request, spool, family, len(shown), len(frame), frame.attrs[LEFT_OUT])
    if args.out == "-":
        console.say(summary)
    else:
        print(f"{aligned(pair_rows(shown), left=2)}\n\n{summary}" if len(shown) else summary)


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
    request = table_request(frame, other, None, set(given), None, options.nan_policy)
    check_feasible(request.columns, request.given, options)
    return request


def _connect(args: Namespace) -> Any:
    if args.devices is not None:
        raise ValueError("pass --devices or --scheduler, not both: each worker uses its own device")
    distributed = require("distributed", "dask")
    try:
        return distributed.Client(args.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {args.scheduler} cannot be reached: {error}") from error


def _discoveries(spool: _Spool, family: Family, level: float, top: int) -> np.ndarray:
    kept = np.zeros(0, RECORD)
    for records in spool.replay():
        kept = np.concatenate([kept, records[family.qvalues(records["pvalue"]) <= level]])
        kept = kept[strongest(kept["log_bayes_factor"], top)]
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
    if args.fdr:
        text += f": {family.discoveries(args.fdr):,} found at FDR {args.fdr:g}"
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
