"""``jaxmrit graph``."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from jaxmrit._base.atomic import atomic_write
from jaxmrit._cli.common import check_outputs, chosen_options, read, save_plot, timed
from jaxmrit._cli.console import Console
from jaxmrit._files.export import WRITERS, Chunk, write_table
from jaxmrit._networks.graph import Graph

_DOT = (".dot", ".gv")


def run(args: Namespace, console: Console) -> None:
    check_outputs(args, (*_DOT, *WRITERS))
    frame = read(args, [])
    from jaxmrit._networks.discover import discover

    with timed(console, args):
        options = chosen_options(args, "progress")
        graph = discover(frame, alpha=args.alpha, max_given=args.max_given, **options)
    if args.out and args.out.lower().endswith(_DOT):
        with atomic_write(Path(args.out).expanduser()) as file:
            file.write(graph.to_dot().encode())
    elif args.out:
        write_table(args.out, [_edge_table(graph)])
    if args.plot:
        save_plot(graph.plot(), args.plot)
    if args.out != "-":
        print(graph)


def _edge_table(graph: Graph) -> Chunk:
    kinds = {"x": object, "y": object, "directed": bool, "pvalue": float}
    kinds |= {"log_bayes_factor": float, "given": object}
    rows = [(*edge[:-1], ", ".join(map(str, edge.given))) for edge in graph.edges]
    table = np.array(rows, list(kinds.items()))
    return {name: table[name].copy() for name in kinds}
