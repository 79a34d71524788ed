"""``jaxmrit pairs``: any number of pairs, in memory that does not grow with them."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxmrit._base.checks import integer, probability
from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.display import aligned
from jaxmrit._base.errors import kept_notes, require
from jaxmrit._base.options import Options, RunOptions, parse_options
from jaxmrit._base.text import plural, printable
from jaxmrit._cli import answers, shuffled
from jaxmrit._cli.common import (
    check_outputs,
    chosen_options,
    given_names,
    is_hurried,
    read,
    save_plot,
    timed,
)
from jaxmrit._cli.console import Console
from jaxmrit._cli.spool import spooled
from jaxmrit._data.coding import Coding
from jaxmrit._data.request import Request, table_request
from jaxmrit._devices.launcher import Placement
from jaxmrit._files.export import WRITERS, write_table
from jaxmrit._files.provenance import Provenance
from jaxmrit._pvalues import fitted
from jaxmrit._results.display import pair_rows
from jaxmrit._results.modules import Modules
from jaxmrit._results.origin import Account, Origin
from jaxmrit._results.pairwise import PairwiseResult, coded_fields, result_of
from jaxmrit._screening.checkpoint import begun
from jaxmrit._screening.gather import screen
from jaxmrit._screening.neighbours import nearest
from jaxmrit._summaries.communities import NEIGHBORS
from jaxmrit._testers.factory import check_feasible
from jaxmrit._testers.notes import note_depth

_MOST_PLOTTED = 3000
_CONNECT_SECONDS = 10
_WEAK = "Go by qvalue. A discovery whose log_bayes_factor is negative is a weak relation."


def run(args: Namespace, console: Console) -> None:
    check_listing(args)
    version, had_pvalues = begun(args.checkpoint)
    options, how = _options(args, had_pvalues)
    check_outputs(args, WRITERS)
    answers.check(args)
    with ExitStack() as stack:
        notes = stack.enter_context(kept_notes())
        needed = [*(args.given or ()), *([] if args.target is None else [args.target])]
        frame = read(args, needed, checkpoint_version=version)
        request = _request(args, frame, options)
        kind = _plot_kind(args, request)
        whole = kind in ("heatmap", "spearman")
        neighbors = how.neighbors or (NEIGHBORS if answers.are_wanted(args) else None)
        how = replace(
            how,
            client=stack.enter_context(connect(args)) if args.scheduler else None,
            hurried=is_hurried(options, request.pairs.size),
            top=None if whole or neighbors else 1,
            neighbors=None if whole else neighbors,
        )
        origin = Origin(request, options, Placement.of(how), args.fdr or DEFAULT_FDR)
        by = (lambda some: origin.directness.of(some)) if args.sort == "directness" else args.sort
        spool = stack.enter_context(spooled(args, by))

        def watch(records: np.ndarray) -> None:
            console.release()
            if not args.neighbors:
                spool.add(records)

        with timed(console, args):
            screened = screen(request, options, how, watch)
        origin.account = Account.of(screened, origin.level, notes, *Provenance.of(frame)[1:])
        if args.shuffled and (tested := origin.account.tested):
            origin.account = origin.account._replace(shuffled=screened.family.quantiles(tested))
        result, near = partial(result_of, screened, origin), screened.records
        if whole and neighbors:
            near = nearest(near, request.columns, neighbors)
        if args.neighbors:
            spool.add(near)
        direct = bool(args.neighbors) or args.sort == "directness"
        shown = result(spool.shown(screened.family, args.fdr))
        if args.out:
            write_table(args.out, (coded_fields(result(part), direct) for part in spool.replay()))

    modules = None
    if answers.are_wanted(args):
        kept = result(
            near[screened.family.qvalues(near["pvalue"]) <= args.fdr] if args.fdr else near
        )
        answers.write(args, kept)
        modules = kept.modules(args.resolution) if kept.symmetric else None
    if kind:
        save_plot(
            _draw(kind, result(screened.records if whole else spool.first), modules), args.plot
        )
    answers.suggest(args, origin.account)
    text = summary(args, origin, len(shown), len(frame), len(near) if args.neighbors else None)
    lines = [text, *(shuffled.verdict(screened.family, origin.account) if args.shuffled else ())]
    if args.out == "-":
        for line in lines:
            console.say(line)
        return
    if ((shown.qvalue <= origin.level) & (shown.log_bayes_factor < 0)).any():
        lines.append(_WEAK)
    text = "\n".join(lines)
    table = aligned(pair_rows(shown, direct), left=2) if len(shown) else None
    print(*(part for part in (table, modules, text) if part is not None), sep="\n\n")


def check_listing(args: Namespace) -> None:
    integer("--top", args.top, 1)
    if args.fdr is not None:
        probability("--fdr", args.fdr)


def _plot_kind(args: Namespace, request: Request) -> str | None:
    if not args.plot:
        return None
    wide = len(request.columns) > _MOST_PLOTTED
    default = "gallery" if args.target else "modules" if wide and args.modules else "heatmap"
    if wide and (args.plot_kind or default) in ("heatmap", "spearman"):
        raise ValueError(f"--plot takes at most {_MOST_PLOTTED:,} columns; add --plot-kind gallery")
    return args.plot_kind or default


def _options(args: Namespace, had_pvalues: bool | None) -> tuple[Options, RunOptions]:
    """p-values are on where they cost next to nothing, or where a checkpoint began with them."""
    chosen = chosen_options(args, "progress", "checkpoint", "fdr_method", "pvalue", "neighbors")
    if args.fdr or args.sort == "pvalue" or args.shuffled:
        if args.pvalue is False:
            raise ValueError("--fdr, --sort pvalue and --shuffled need p-values; drop --no-pvalue")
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
    coding = Coding.of(chosen_options(args))
    request = table_request(frame, coding, other=other, given=set(given))
    check_feasible(request.columns, request.given, options)
    if args.shuffled:
        request = shuffled.request(request, options.seed)
    note_depth(request)
    return request


@contextmanager
def connect(args: Namespace) -> Iterator[Any]:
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


def _draw(kind: str, result: PairwiseResult, modules: Modules | None) -> Any:
    from jaxmrit import plot

    if kind == "modules" and modules is not None:
        return plot.modules(modules)
    if kind == "heatmap":
        return plot.heatmap(result, modules=modules)
    return (plot.gallery if kind == "gallery" else plot.versus_spearman)(result)


def summary(args: Namespace, origin: Origin, shown: int, rows: int, near: int | None = None) -> str:
    request, account = origin.request, origin.account
    text = f"Tested {plural(account.tested, 'pair')} of {len(request.columns):,} columns"
    text += f" ({rows:,} rows)"
    if request.given:
        text += " given " + ", ".join(printable(column.name) for column in request.given)
    text += f": {account.verdict}"
    text += "" if near is None else f", {near:,} kept as neighbours"
    text += "" if args.out == "-" or not shown else f", top {shown:,} shown"
    skipped = account.untested
    if names := [*account.left_out, *request.skipped]:
        listed = ", ".join(map(printable, names[:3])) + ", ..." * (len(names) > 3)
        skipped.append(f"{plural(len(names), 'column')} ({listed})")
    return f"{text}; skipped {', '.join(skipped) or 'nothing'}."
