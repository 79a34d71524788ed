"""Time and memory as tables grow. Each row is a fresh process, timed after a warm-up."""

from .report import in_fresh_process, machine, table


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


if __name__ == "__main__":
    machine()
    header = ["rows", "columns", "pairs", "options", "seconds", "times the row above", "peak GiB"]
    table("Scale", header, measurements())
