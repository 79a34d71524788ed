"""``jaxmrit graph`` and ``jaxmrit network``."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from jaxmrit._base.atomic import atomic_write
from jaxmrit._base.haste import in_haste
from jaxmrit._cli.console import Console
from jaxmrit._cli.steps import check_outputs, chosen_options, haste_for_sets, read, save_plot, timed
from jaxmrit._files.export import WRITERS, Chunk, write_table
from jaxmrit._files.reading import named

_DOT = (".dot", ".gv")
_FLAGS = "progress", "alpha", "max_given", "max_parents", "subsamples", "required", "forbidden"
_FIELDS = {
    "graph": ("x", "y", "directed", "pvalue", "log_bayes_factor", "given"),
    "network": ("x", "y", "settled", "pvalue", "log_bayes_factor", "strength", "given"),
}


def run(args: Namespace, console: Console) -> None:
    check_outputs(args, (*_DOT, *WRITERS))
    arrows = [*(args.required or ()), *(args.forbidden or ())]
    known = [*(args.tiers or ()), *(name for arrow in arrows for name in arrow)]
    frame = read(args, [re.sub(r"\[t-\d+\]$", "", name) for name in known if args.meta])
    from jaxmrit._networks.discover import discover
    from jaxmrit._networks.learn import learn_network

    learn: Any = discover if args.command == "graph" else learn_network
    haste = haste_for_sets(args, frame.shape[1] ** 3, len(frame))
    with timed(console, args), in_haste(haste):
        tiers = [named(text, frame.columns) for text in args.tiers or ()]
        graph = learn(frame, tiers=tiers, **chosen_options(args, *_FLAGS))
        if args.report:
            graph.report(args.report)
    if args.out and args.out.lower().endswith(_DOT):
        with atomic_write(Path(args.out).expanduser()) as file:
            file.write(graph.to_dot().encode())
    elif args.out:
        write_table(args.out, [_edge_table(graph, args)])
    if args.plot:
        save_plot(graph.plot(), args.plot)
    if args.out != "-":
        print(graph)
    elif caveat := graph._legend:  # noqa: SLF001
        console.note(caveat)


def _edge_table(graph: Any, args: Namespace) -> Chunk:
    names = _FIELDS[args.command]
    kinds = [object, object, bool, *[float] * (len(names) - 4), object]
    rows = [(*edge[:-1], ", ".join(map(str, edge.given))) for edge in graph.edges]
    table = np.array(rows, list(zip(names, kinds, strict=True)))
    chunk = {name: table[name].copy() for name in names}
    if getattr(args, "subsamples", None):
        shares = np.reshape([graph.stability[edge[:2]] for edge in graph.edges], (-1, 2))
        chunk["edge_stability"], chunk["arrow_stability"] = shares.T.copy()
    if untested := getattr(graph, "untested", None):
        chunk["untested"] = np.array([untested.get(edge[:2], "") for edge in graph.edges], object)
    return chunk
