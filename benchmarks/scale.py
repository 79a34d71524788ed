"""Time and memory as tables grow. Each row is a fresh process, timed after a warm-up."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from .report import command, in_fresh_process, machine, table, tree_at

BEFORE = "07db269"


def run(rows, columns, options="", warm=True):
    found = in_fresh_process(
        f"data = models.planted({rows}, {columns}, {max(columns // 5, 2)}, rng)\n"
        f"if {warm}: jm.pairwise(data[:, :64])\n"
        f"found['time'] = seconds(lambda: jm.pairwise(data, {options}))"
    )
    return columns * (columns - 1) // 2, found["time"], found["peak"]


def measurements():
    before = None
    for rows, columns, options, compare in (
        (200, 633, "", False),
        (200, 2000, "", True),
        (200, 633, "pvalue=True, top=100", False),
        (200, 2000, "pvalue=True, top=100", True),
        (100_000, 16, "", False),
        (1_000_000, 16, "", True),
        (20_000_000, 2, "", False),
    ):
        pairs, time, peak = run(rows, columns, options, warm=rows < 10**7)
        ratio = f"{time / before:.1f}" if compare else ""
        yield (
            f"{rows:,}",
            f"{columns:,}",
            f"{pairs:,}",
            options,
            f"{time:.1f}",
            ratio,
            f"{peak:.2f}",
        )
        before = time


def limited(folder):
    """The peak of whole commands on 2,000,000 x 3, and a column of groups where one is named."""
    rng, trees = np.random.default_rng(0), (Path(__file__).parents[1], tree_at(BEFORE))
    frame = pd.DataFrame(rng.normal(size=(2_000_000, 3)).cumsum(1), columns=list("abc"))
    frame.to_parquet(folder / "3.parquet")
    frame.assign(g=rng.random(len(frame)) < 0.5).to_parquet(folder / "4.parquet")
    for name, *flags in (
        ["pairs"],
        ["pairs", "--sort", "directness"],
        ["pairs", "--report", folder / "report.html"],
        ["pairs", "--given", "g"],
        ["differential", "--by", "g"],
        ["select", "--target", "c"],
        ["test", "a", "b"],
    ):
        line = [name, folder / f"{3 + ('g' in flags)}.parquet", *flags, "--memory-limit", "256MB"]
        words = " ".join(getattr(word, "name", word) for word in (name, *flags))
        yield f"`{words}`", *(f"{command(line, tree):.2f}" for tree in trees)


if __name__ == "__main__":
    machine()
    header = ["rows", "columns", "pairs", "options", "seconds", "times the row above", "peak GiB"]
    table("Scale", header, measurements())
    with tempfile.TemporaryDirectory() as name:
        table("With --memory-limit 256MB", ["", "peak GiB", f"at {BEFORE}"], limited(Path(name)))
