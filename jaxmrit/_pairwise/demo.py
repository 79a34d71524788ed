"""``jaxmrit demo``: a generated table, and what correlation misses in it."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.display import aligned
from jaxmrit._base.haste import Haste
from jaxmrit._base.options import parse_options
from jaxmrit._base.text import number
from jaxmrit._cli.console import Console
from jaxmrit._cli.steps import check_outputs, save_plot, timed
from jaxmrit._data.coding import Coding
from jaxmrit._data.request import table_request
from jaxmrit._files.export import check_writable, write_table
from jaxmrit._files.provenance import Provenance

_ROWS, _COLUMNS = 500, 100


def planted_table(seed: int) -> tuple[dict[str, np.ndarray], dict[tuple[str, str], str]]:
    """Independent columns, but for eight pairs. Returns the table and the shape of each pair."""
    rng = np.random.default_rng(seed)
    t, s = rng.uniform(-1, 1, (2, 8, _ROWS))
    e, f = rng.normal(size=(2, 8, _ROWS))
    shapes = {
        "line": (t[0], t[0] + 0.8 * e[0]),
        "saturation": (t[1], np.tanh(4 * t[1]) + e[1]),
        "parabola": (t[2], t[2] ** 2 + 0.25 * e[2]),
        "wave": (t[3], np.cos(4 * np.pi * t[3]) + 0.6 * e[3]),
        "ring": (np.cos(np.pi * t[4]) + 0.15 * e[4], np.sin(np.pi * t[4]) + 0.15 * f[4]),
        "cross": (t[5], np.sign(s[5]) * t[5] + 0.2 * e[5]),
        "funnel": (t[6], (t[6] + 1.2) * e[6]),
        "checkerboard": (t[7], (np.floor(2 * t[7]) % 2 + 2 * (f[7] > 0) + s[7] / 2) + 0.15 * e[7]),
    }
    names = [f"v{index:02d}" for index in range(_COLUMNS)]
    table = dict(zip(names, rng.normal(size=(_COLUMNS, _ROWS)), strict=True))
    indices = np.sort(rng.permutation(_COLUMNS)[: 2 * len(shapes)].reshape(-1, 2))
    planted = {(names[a], names[b]): shape for (a, b), shape in zip(indices, shapes, strict=True)}
    for (a, b), shape in planted.items():
        table[a], table[b] = shapes[shape]
    return table, planted


def run(args: Namespace, console: Console) -> None:
    check_outputs(args)
    table, planted = planted_table(args.seed)
    if args.table is not None:
        check_writable(args.table, (".csv",), "--table")
        write_table(args.table, [table])
    from jaxmrit._pairwise.result import PairwiseResult
    from jaxmrit._pairwise.spearman import spearman
    from jaxmrit._pvalues.fdr import Family
    from jaxmrit._results.kept import screened

    options, how = parse_options({"pvalue": True})
    request, how = table_request(table, Coding()), replace(how, haste=Haste.FEW_PAIRS)
    with timed(console, args):
        result = PairwiseResult(screened(request, options, how, Provenance.of(table)))
    rho = spearman(result)
    rival = 2 * stdtr(_ROWS - 2, -np.abs(rho) * np.sqrt((_ROWS - 2) / (1 - rho**2)))
    family = Family("bh")
    family.add(rival)
    ours, theirs = result.qvalue <= DEFAULT_FDR, family.qvalues(rival) <= DEFAULT_FDR
    shapes = np.array([planted.get(pair, "") for pair in zip(result.x, result.y, strict=True)])
    real = shapes != ""

    rows = [
        ["x", "y", "planted", "log_bayes_factor", "qvalue", "jaxmrit", "Spearman's rho", "Spearman"]
    ]
    for p in sorted(np.flatnonzero(ours | real), key=lambda p: -result.log_bayes_factor[p]):
        cells = [result.x[p], result.y[p], shapes[p] or "(nothing)"]
        cells += [f"{result.log_bayes_factor[p]:.1f}", number(result.qvalue[p])]
        verdicts = ["found" if hits[p] else "missed" if real[p] else "-" for hits in (ours, theirs)]
        rows.append([*cells, verdicts[0], f"{rho[p]:.2f}", verdicts[1]])
    print(
        f"A generated table of {_ROWS} rows and {_COLUMNS} columns hides {len(planted)} relations "
        f"among its {len(result):,} pairs.\n\n{aligned(rows, left=3)}\n\n"
        f"At a false-discovery rate of {DEFAULT_FDR:g}:"
    )
    for name, hits in (("jaxmrit", ours), ("Spearman's correlation", theirs)):
        true, false = (hits & real).sum(), (hits & ~real).sum()
        print(f"  {name} finds {true} of {len(planted)}, with {false} false")
    print("\nTry your own table: jaxmrit pairs FILE --fdr 0.05")
    if args.plot:
        from jaxmrit._pairwise.plots import gallery

        save_plot(gallery(result, len(planted)), args.plot)
