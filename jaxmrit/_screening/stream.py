"""The records of a request, in order and a block row at a time, wherever they are computed."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing

import numpy as np

from jaxmrit._base.options import Options, RunOptions
from jaxmrit._base.threads import ordered_map
from jaxmrit._data.pairs import Listed
from jaxmrit._data.request import Request
from jaxmrit._kernel.spec import WIDTH
from jaxmrit._screening.checkpoint import Checkpoint, begun
from jaxmrit._screening.cluster import Cluster, Task
from jaxmrit._screening.job import Job, TesterFactory
from jaxmrit._screening.progress import progress_bar
from jaxmrit._testers.factory import check_feasible

# Tuned against benchmarks/speed.py.
_LONG = 200_000
"""From this many rows, counting takes most of the time."""
_SLOW_BLOCK, _LONG_BLOCK, _BLOCK, _WIDE_BLOCK = 8, 16, 64, 128
"""The side of a block in columns: for slow options, long columns, few pairs and many pairs.
Wide blocks fill their tiles and save work on the host."""
_MANY = 2**14
"""From this many pairs on, blocks are wide. With fewer, narrow ones keep more threads busy."""
_MOST_AT_ONCE = 2**18
"""About the most records in one part of a block row, since their consumers make several copies."""


def block_size(request: Request, options: Options, gpu_block_size: int) -> int:
    """The side of a block that fills a GPU, if there is one, or takes a CPU a second or less."""
    if gpu_block_size:
        return gpu_block_size
    if (
        options.rules.weighs_spacing
        or options.engine == "dense"
        or options.most_candidates >= WIDTH
    ):
        return _SLOW_BLOCK
    if request.columns[0].rows > _LONG:
        return _LONG_BLOCK
    return _BLOCK if request.pairs.size < _MANY else _WIDE_BLOCK


def block_rows(
    request: Request, options: Options, run: RunOptions, factory: TesterFactory
) -> Generator[np.ndarray, None, None]:
    check_feasible(request.columns, request.given, options)
    columns, given = request.columns, request.given
    job = Job(columns, given, options, run.devices, run.memory_limit, factory, run.fast_compile)
    cluster = None if run.client is None else Cluster(run.client, job)
    # The devices are picked here, where the caller's default is known.
    gpu_block_size = job.gpu_block_size() if cluster is None else 0
    # A checkpoint has its block size, and a finished one needs no worker to ask.
    if cluster is not None and begun(run.checkpoint)[0] is None:
        gpu_block_size = cluster.gpu_block_size()
    size, checkpoint = block_size(request, options, gpu_block_size), None
    if run.checkpoint is not None:
        checkpoint = Checkpoint(run.checkpoint, request, options, size, factory.fingerprint)
        size = checkpoint.block_size  # it keeps the size that it began with
    tasks = (
        Task(number, block, checkpoint.load(number, block) if checkpoint else None)
        for number, block in enumerate(request.pairs.blocks(size))
    )
    finished = _locally(job, tasks) if cluster is None else cluster.run(tasks)
    block_row = []
    with closing(finished), progress_bar(run.progress, request.pairs.size, "pairs") as advance:
        for task, records in finished:
            if checkpoint and task.records is None:
                checkpoint.save(task.number, records)
            advance(records.size)
            block_row.append(records)
            if task.block.ends_block_row:
                yield from block_row if isinstance(request.pairs, Listed) else _in_order(block_row)
                block_row = []
    if checkpoint:
        checkpoint.report()


def _in_order(blocks: list[np.ndarray]) -> Iterator[np.ndarray]:
    """The records of a block row, sorted by first column, in parts of about `_MOST_AT_ONCE`."""
    size, firsts = sum(block.size for block in blocks), [block["i"].copy() for block in blocks]
    rows = np.unique(firsts[-1])
    for some in np.array_split(rows, min(-(-size // _MOST_AT_ONCE), rows.size) or 1):
        bounds = (some[0], some[-1] + 1) if some.size else (0, 0)
        parts = (b[slice(*i.searchsorted(bounds))] for b, i in zip(blocks, firsts, strict=True))
        whole = np.concatenate(list(parts))
        yield whole.take(np.argsort(whole["i"], kind="stable"))


def _locally(job: Job, tasks: Iterable[Task]) -> Generator[tuple[Task, np.ndarray], None, None]:
    def finish(task: Task) -> tuple[Task, np.ndarray]:
        known = task.records
        return task, job.compute(task.block.i, task.block.j) if known is None else known

    with closing(job.launcher):
        yield from ordered_map(finish, tasks, job.launcher.workers)
