"""The records of a request, in order and a stripe at a time, wherever they are computed."""

from collections.abc import Generator, Iterable
from contextlib import closing

import numpy as np

from jaxmrit._base.options import Options, RunOptions
from jaxmrit._base.threads import ordered_map
from jaxmrit._data.pairs import Listed
from jaxmrit._data.request import Request
from jaxmrit._devices.batches import padded_rows
from jaxmrit._screening.checkpoint import Checkpoint
from jaxmrit._screening.cluster import Cluster, Task
from jaxmrit._screening.job import Job
from jaxmrit._screening.progress import progress_bar
from jaxmrit._testers.factory import check_feasible


def block_side(request: Request, options: Options) -> int:
    """Blocks of about a second or less. They do not depend on the device, so a run can move."""
    if options.rules.weighs_gaps or options.engine == "dense" or options.most_candidates > 31:
        return 8
    if request.columns[0].ranks.size > 20_000:
        return 16
    return 64 if request.pairs.size < 2**20 else 128


def stripes(
    request: Request, options: Options, run: RunOptions
) -> Generator[np.ndarray, None, None]:
    check_feasible(request.columns, request.given, options)
    side, checkpoint = block_side(request, options), None
    job = Job(request.columns, request.given, options, run.devices, run.memory_limit, side)
    if run.client is None:
        job.launcher.check_stop()  # picks the devices here, where the caller's default is known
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
                    whole = whole[np.argsort(whole["i"], kind="stable")]
                yield whole


def _locally(job: Job, tasks: Iterable[Task]) -> Generator[tuple[Task, np.ndarray], None, None]:
    def finish(task: Task) -> tuple[Task, np.ndarray]:
        known = task.records
        return task, job.compute(task.block.i, task.block.j) if known is None else known

    try:
        rows = padded_rows(job.columns[0].ranks.size)
        yield from ordered_map(finish, tasks, job.launcher.threads_for(rows))
    finally:
        job.launcher.stop.set()
