"""The screen of ``jaxmrit pairs``, in memory that does not grow with the pairs."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from jaxmrit._base.constants import DEFAULT_FDR, MOST_PLOTTED
from jaxmrit._base.display import aligned
from jaxmrit._base.errors import kept_notes
from jaxmrit._base.options import Options, RunOptions, parse_options
from jaxmrit._cli import steps
from jaxmrit._cli.console import Console
from jaxmrit._cli.listing import Listing, summary
from jaxmrit._data.request import Request, table_request
from jaxmrit._files.export import write_table
from jaxmrit._files.provenance import Provenance
from jaxmrit._modules.communities import NEIGHBORS
from jaxmrit._modules.directness import Directness
from jaxmrit._modules.result import Modules
from jaxmrit._pairwise import answers, shuffled
from jaxmrit._pairwise.result import PairwiseResult, file_fields, pair_rows
from jaxmrit._pvalues import fitted
from jaxmrit._results.kept import Kept
from jaxmrit._results.origin import Origin
from jaxmrit._screening.checkpoint import coding_for
from jaxmrit._screening.neighbours import nearest
from jaxmrit._testers.count_notes import note_counts
from jaxmrit._testers.factory import check_feasible

_WEAK = "Go by qvalue. A discovery whose log_bayes_factor is negative is a weak relation."


def show(
    args: Namespace,
    console: Console,
    frame: Any,
    other: Any,
    notes: list[str],
    had_pvalues: bool | None,
) -> None:
    """``notes`` are those on reading ``frame``. ``had_pvalues`` is what a checkpoint says."""
    options, how = _options(args, had_pvalues)
    with kept_notes() as more:
        request = _request(args, frame, other, options)
    kind = _plot_kind(args, request)
    whole = kind in ("heatmap", "spearman")  # those draw every pair
    neighbors = how.neighbors or (NEIGHBORS if answers.are_wanted(args) else None)
    how = replace(how, haste=steps.haste_for(args, request.pairs.size), neighbors=None)
    if not whole:  # the listing keeps the top pairs itself
        how = replace(how, top=None if neighbors else 1, neighbors=neighbors)
        how = replace(how, listed=args.top, fdr=args.fdr, exhaustive=_needs_all(args, options))
    origin = Origin(request, options, how, args.fdr or DEFAULT_FDR)
    by_directness = args.sort == "directness"
    by = (lambda some: origin.derived(Directness).of(some)) if by_directness else args.sort
    direct = bool(args.neighbors) or by_directness
    with Listing(args, origin, by) as listing:
        source = Provenance.of(frame)._replace(notes=notes + more)
        screened = listing.screen(console, how, source, every=not args.neighbors)
        if args.shuffled and (tested := origin.account.tested):
            origin.account = origin.account._replace(shuffled=screened.family.quantiles(tested))
        near = screened.records
        if whole and neighbors:
            near = nearest(near, request.columns, neighbors)
        if args.neighbors:
            listing.add(near)
        shown = listing.first(args.fdr)
        if args.out:
            write_table(args.out, (file_fields(part, direct) for part in listing.parts()))

    modules = None
    if answers.are_wanted(args):
        found = near[screened.family.qvalues(near["pvalue"]) <= args.fdr] if args.fdr else near
        modules = answers.write(args, Kept.of(screened, origin, found))
    if kind:
        drawn = Kept.of(screened, origin) if whole else listing.first()
        steps.save_plot(_draw(kind, PairwiseResult(drawn), modules), args.plot)
    answers.suggest(args, origin.account)
    text = summary(args, origin, len(shown), len(frame), len(near) if args.neighbors else None)
    lines = [text, *(shuffled.verdict(screened.family, origin.account) if args.shuffled else ())]
    if args.out == "-":
        for line in lines:
            console.say(line)
        return
    if ((shown.qvalue <= origin.level) & (shown["log_bayes_factor"] < 0)).any():
        lines.append(_WEAK)
    text = "\n".join(lines)
    table = aligned(pair_rows(shown, direct), left=2) if len(shown) else None
    print(*(part for part in (table, modules, text) if part is not None), sep="\n\n")


def _needs_all(args: Namespace, options: Options) -> bool:
    """Whether what is listed or written depends on the search of every pair."""
    if args.neighbors:  # their q-values do
        return bool(args.exhaustive or (args.out and options.pvalue))
    return bool(args.exhaustive or args.out or args.sort != "log_bayes_factor")


def _plot_kind(args: Namespace, request: Request) -> str | None:
    if not args.plot:
        return None
    wide = len(request.columns) > MOST_PLOTTED
    default = "gallery" if args.target else "modules" if wide and args.modules else "heatmap"
    if wide and (args.plot_kind or default) in ("heatmap", "spearman"):
        raise ValueError(f"--plot takes at most {MOST_PLOTTED:,} columns; add --plot-kind gallery")
    return args.plot_kind or default


def _options(args: Namespace, had_pvalues: bool | None) -> tuple[Options, RunOptions]:
    """Checked options. Unless flags decide, p-values follow a checkpoint, or are on if cheap."""
    chosen = steps.chosen_options(
        args, "progress", "checkpoint", "fdr_method", "pvalue", "neighbors"
    )
    if args.fdr or args.sort == "pvalue" or args.shuffled:
        chosen["pvalue"] = True
    elif args.pvalue is None:
        cheap = fitted.covers(parse_options(chosen)[0]) or args.null == "simulated"
        chosen["pvalue"] = cheap if had_pvalues is None else had_pvalues
    return parse_options(chosen)


def _request(args: Namespace, frame: Any, other: Any, options: Options) -> Request:
    given, adjusted = steps.given_names(args, frame), steps.adjusted(args, frame, other)
    if args.target is not None and other is not None:
        if args.target not in frame and args.target not in other:
            raise ValueError(
                f"with --other, --target names a column of either table, got {args.target!r}"
            )
        own = other if args.target in other else frame
        adjusted["only"] = [args.target, *(k for k in adjusted["only"] or () if k not in own)]
    elif args.target is not None:
        if args.target in given or args.target not in frame:
            raise ValueError(f"--target must name one column outside --given, got {args.target!r}")
        frame, other = frame.drop(columns=args.target), frame[args.target]
    if frame.shape[1] - len(given) < (2 if other is None else 1):
        raise ValueError(
            f"{args.file} has fewer than two columns to test; check --delimiter and --columns"
        )
    coding = coding_for(steps.chosen_options(args, "checkpoint"))
    request = table_request(frame, coding, other=other, given=set(given), **adjusted)
    check_feasible(request.columns, request.given, options)
    if args.shuffled:
        request = shuffled.request(request, options.seed)
    note_counts(request)
    return request


def _draw(kind: str, result: PairwiseResult, modules: Modules | None) -> Any:
    from jaxmrit._pairwise.plots import gallery, versus_spearman

    if kind == "modules" and modules is not None:
        return modules.plot()
    if kind == "heatmap":
        return result.plot(modules=modules)
    return (gallery if kind == "gallery" else versus_spearman)(result)
