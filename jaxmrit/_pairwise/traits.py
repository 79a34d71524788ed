"""``--traits``: the modules against some columns, in place of the list of pairs."""

from argparse import Namespace
from typing import Any

from jaxmrit._base.display import aligned
from jaxmrit._base.text import plural, shorten
from jaxmrit._cli import steps
from jaxmrit._files.export import write_table
from jaxmrit._modules.result import Modules
from jaxmrit._pairwise import shuffled
from jaxmrit._pairwise.result import PairwiseResult, file_fields, pair_rows
from jaxmrit._results.table import kept_by


def related(
    args: Namespace, modules: Modules[PairwiseResult], traits: Any
) -> tuple[str, PairwiseResult]:
    """Writes --out, --plot and --report, and gives what to print."""
    result = modules.relate(traits)
    if getattr(args, "shuffled", False):
        result = PairwiseResult(shuffled.of_modules(kept_by(result).origin))
    if args.out:
        write_table(args.out, [file_fields(kept_by(result))])
    if args.plot:
        from jaxmrit._pairwise import plots

        steps.save_plot(
            (plots.gallery if args.plot_kind == "gallery" else plots.traits)(result), args.plot
        )
    if args.report:
        result.report(args.report)
    origin = kept_by(result).origin
    level = origin.level
    found = result[result.qvalue <= level]
    shown = (found if args.fdr else result).top(args.top, args.sort)
    rows = pair_rows(kept_by(shown), args.sort == "directness")
    rows[0][:2] = "module", "first hub", "trait"
    for row, module in zip(rows[1:], shown.x, strict=True):
        row.insert(1, shorten(modules.hubs[module][0], 26))
    summary = (
        f"Tested {plural(len(modules), 'module')} against {plural(traits.shape[1], 'trait')}: "
        f"{len(found):,} found at FDR {level:g}. A module's score rises with its first hub."
    )
    table = f"{aligned(rows, left=3)}\n\n" if rows[1:] and args.out != "-" else ""
    verdict = shuffled.verdict(origin.family(), origin.account) if origin.account.shuffled else []
    return "\n".join([table + summary, *verdict]), result
