"""The records of a request, in order and a stripe at a time, wherever they are computed."""

from collections.abc import Generator, Iterable
from contextlib import closing

import numpy as np

from jaxmrit._base.options import Options, RunOptions
from jaxmrit._base.threads import ordered_map
from jaxmrit._data.pairs import Listed
from jaxmrit._data.request import Request
from jaxmrit._devices.launcher import Launcher
from jaxmrit._kernel.spec import WIDTH, Spec
from jaxmrit._screening.checkpoint import Checkpoint
from jaxmrit._screening.cluster import Cluster, Task
from jaxmrit._screening.job import Job
from jaxmrit._screening.progress import progress_bar
from jaxmrit._testers.factory import check_feasible

_LONG = 200_000
"""From this many rows, counting takes most of the time."""
_SLOW_SIDE, _LONG_SIDE, _SIDE, _WIDE_SIDE = 8, 16, 64, 128
"""Columns on a block's side. From a million pairs on, larger blocks save work on the host."""


def block_side(request: Request, options: Options, launcher: Launcher | None) -> int:
    """Blocks of about a second or less on a CPU. A checkpoint keeps the side that it began with."""
    if launcher is not None and not launcher.on_cpu:
        return launcher.shape(Spec(), request.columns[0].rows).side * len(launcher.devices)
    if options.rules.weighs_gaps or options.engine == "dense" or options.most_candidates >= WIDTH:
        return _SLOW_SIDE
    if request.columns[0].rows > _LONG:
        return _LONG_SIDE
    return _SIDE if request.pairs.size < 2**20 else _WIDE_SIDE


def stripes(
    request: Request, options: Options, run: RunOptions
) -> Generator[np.ndarray, None, None]:
    check_feasible(request.columns, request.given, options)
    job = Job(request.columns, request.given, options, run.devices, run.memory_limit)
    # The devices are picked here, where the caller's default is known.
    side, checkpoint = block_side(request, options, None if run.client else job.launcher), None
    if run.checkpoint is not None:
        checkpoint = Checkpoint(run.checkpoint, request, options, side)
        side = checkpoint.side
    tasks = (
        Task(number, block, checkpoint.load(number, block) if checkpoint else None)
        for number, block in enumerate(request.pairs.blocks(side))
    )
    finished = _locally(job, tasks) if run.client is None else Cluster(run.client, job).run(tasks)
    stripe = []
    with closing(finished), progress_bar(run.progress, request.pairs.size, "pairs") as advance:
        for task, records in finished:
            if checkpoint and task.records is None:
                checkpoint.save(task.number, records)
            advance(records.size)
            stripe.append(records)
            if task.block.ends_stripe:
                whole, stripe = np.concatenate(stripe), []
                if not isinstance(request.pairs, Listed):
                    whole = whole.take(np.argsort(whole["i"], kind="stable"))
                yield whole
    if checkpoint:
        checkpoint.report()


def _locally(job: Job, tasks: Iterable[Task]) -> Generator[tuple[Task, np.ndarray], None, None]:
    def finish(task: Task) -> tuple[Task, np.ndarray]:
        known = task.records
        return task, job.compute(task.block.i, task.block.j) if known is None else known

    try:
        yield from ordered_map(finish, tasks, job.launcher.workers)
    finally:
        job.launcher.stop.set()
