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
from jaxmrit._cli.listing import Fill, Listing, screening, summary
from jaxmrit._data.request import Request, table_request
from jaxmrit._files.export import write_table
from jaxmrit._files.provenance import Provenance
from jaxmrit._files.reading import named
from jaxmrit._modules.directness import Directness
from jaxmrit._modules.result import Modules
from jaxmrit._pairwise import answers, shuffled
from jaxmrit._pairwise.result import PairwiseResult, file_fields, pair_rows
from jaxmrit._pairwise.traits import related
from jaxmrit._pvalues import fitted
from jaxmrit._results.kept import Kept, Outcome
from jaxmrit._results.origin import Origin
from jaxmrit._screening.checkpoint import coding_for
from jaxmrit._screening.gather import Screened
from jaxmrit._screening.neighbours import nearest
from jaxmrit._testers.count_notes import note_counts
from jaxmrit._testers.factory import check_feasible

_WEAK = "Go by qvalue. A discovery whose log_bayes_factor is negative is a weak relation."
_NO_HIT = "No hit is no proof of independence. Drop --fdr to list the pairs that came closest."
_OF_EVERY_PAIR = "heatmap", "trends", "spearman"  # kinds of plot
_UNLISTED = {"out": None, "plot": None, "report": None, "sort": "log_bayes_factor"}


def show(
    args: Namespace,
    console: Console,
    frame: Any,
    other: Any,
    notes: list[str],
    had_pvalues: bool | None,
) -> None:
    """``notes`` are those on reading the tables. ``had_pvalues`` is what a checkpoint says."""
    options, how = _options(args, had_pvalues)
    names = named(args.traits, frame.columns)
    if held := set(names) & {*steps.given_names(args, frame), *steps.series_names(args)}:
        raise ValueError(f"column {min(held)!r} is in --traits, so it can have no other role")
    traits, frame = (frame[names], frame.drop(columns=names)) if names else (None, frame)
    with kept_notes() as more:
        request = _request(args, frame, other, options)
    how = replace(how, haste=steps.haste_for(args, request.pairs.size), neighbors=None)
    origin = Origin(request, options, how, args.fdr or DEFAULT_FDR)
    screen = screening(console, Provenance.of(frame)._replace(notes=notes + more))

    def fill(listing: Listing, run: RunOptions, every: bool) -> Screened | Outcome:
        found = screen(listing, run, every)
        if args.shuffled and not args.traits:
            shuffled.mark(origin, found.family)
        return found

    present(args, console, origin, fill, traits, how)


def present(
    args: Namespace,
    console: Console,
    origin: Origin,
    fill: Fill,
    traits: Any,
    how: RunOptions | None = None,
) -> None:
    """List and write the pairs that ``fill`` gives. With ``traits``, the flags for that apply to
    the modules against them."""
    own = args if traits is None else Namespace(**vars(args) | _UNLISTED)
    shown, lines, modules = _listed(own, origin, fill, how or parse_options({})[1])
    answers.suggest(args, origin)
    table = aligned(pair_rows(shown, _is_direct(own)), left=2) if len(shown) else None
    result = PairwiseResult(shown)
    parts = [table, modules, "\n".join(lines)]
    if traits is not None and modules is not None:
        text, result = related(args, modules, traits)
        parts = [lines[0], modules, text]
    elif ((shown.qvalue <= origin.level) & (shown["log_bayes_factor"] < 0)).any():
        parts[-1] = "\n".join([*lines, _WEAK])
    if args.out == "-":
        for line in [
            *lines,
            *([] if traits is None else [text]),
            *[result.methods()] * args.methods,
        ]:
            console.say(line)
        return
    parts += [result.methods()] if args.methods else []
    print(*(part for part in parts if part is not None), sep="\n\n")


def _is_direct(args: Namespace) -> bool:
    return bool(args.neighbors) or args.sort == "directness"


def _listed(
    args: Namespace, origin: Origin, fill: Fill, how: RunOptions
) -> tuple[Kept, list[str], Modules | None]:
    """Write the files. Gives the pairs to print, the lines under them, and any modules."""
    kind = _plot_kind(args, origin.request)
    whole = kind in _OF_EVERY_PAIR
    neighbors = args.neighbors or answers.neighbors(args, origin)
    if not whole:  # the listing keeps the top pairs itself
        how = replace(how, top=None if neighbors else 1, neighbors=neighbors)
        how = replace(how, listed=args.top, fdr=args.fdr, exhaustive=_needs_all(args, origin))
    by_directness = args.sort == "directness"
    by = (lambda some: origin.derived(Directness).of(some)) if by_directness else args.sort
    with Listing(args, origin, by) as listing:
        screened = fill(listing, how, not args.neighbors)
        near = screened.records
        if whole and neighbors:
            near = nearest(near, origin.request.columns, neighbors)
        if args.neighbors:
            listing.add(near)
        listing.save(PairwiseResult)
        shown = listing.first(args.fdr)
        if args.out:
            write_table(args.out, (file_fields(each, _is_direct(args)) for each in listing.parts()))

    modules = None
    if answers.are_wanted(args):
        found = near[screened.family.qvalues(near["pvalue"]) <= args.fdr] if args.fdr else near
        modules = answers.write(args, Kept.of(screened, origin, found))
    if kind:
        drawn = Kept.of(screened, origin) if whole else listing.first()
        steps.save_plot(_draw(kind, PairwiseResult(drawn), modules), args.plot)
    count = 0 if args.traits else len(shown)
    lines = [summary(args, origin, count, len(near) if args.neighbors else None)]
    if origin.account.shuffled:
        lines += shuffled.verdict(screened.family, origin.account)
    elif args.fdr and origin.account.tested and not origin.account.found:
        lines.append(_NO_HIT)
    return shown, lines, modules


def _needs_all(args: Namespace, origin: Origin) -> bool:
    """Whether what is listed or written depends on the search of every pair."""
    asked, writes = getattr(args, "exhaustive", False), args.out or getattr(args, "save", None)
    if args.neighbors:  # their q-values do
        return bool(asked or (writes and origin.options.pvalue))
    return bool(asked or writes or args.sort != "log_bayes_factor")


def _plot_kind(args: Namespace, request: Request) -> str | None:
    if not args.plot:
        return None
    wide = len(request.columns) > MOST_PLOTTED
    default = "gallery" if args.target else "modules" if wide and args.modules else "heatmap"
    if wide and (args.plot_kind or default) in _OF_EVERY_PAIR:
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
    if args.shuffled and not args.traits:
        request = shuffled.request(request, options.seed)
    note_counts(request)
    return request


def _draw(kind: str, result: PairwiseResult, modules: Modules | None) -> Any:
    from jaxmrit._pairwise.plots import gallery, trends, versus_spearman

    if kind == "modules" and modules is not None:
        return modules.plot()
    if kind == "heatmap":
        return result.plot(modules=modules)
    kinds: dict[str, Any] = {"gallery": gallery, "trends": trends, "spearman": versus_spearman}
    return kinds[kind](result)
