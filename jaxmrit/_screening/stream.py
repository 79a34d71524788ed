"""The records of a request, a part at a time, wherever they are computed."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmrit._base.options import Options, RunOptions
from jaxmrit._base.threads import ordered_map
from jaxmrit._data.pairs import Listed
from jaxmrit._data.request import Request
from jaxmrit._devices.launcher import Load
from jaxmrit._kernel.spec import WIDTH
from jaxmrit._screening.checkpoint import Checkpoint, begun
from jaxmrit._screening.cluster import Cluster, Finished, Task
from jaxmrit._screening.job import INDEPENDENCE, Job, TesterFactory
from jaxmrit._screening.progress import progress_bar
from jaxmrit._screening.sieve import Sieve
from jaxmrit._testers.factory import check_feasible, like_together
from jaxmrit._testers.records import RECORD

# Tuned against benchmarks/speed.py.
_LONG = 200_000
"""From this many rows, counting takes most of the time."""
_SLOW_BLOCK, _LONG_BLOCK, _BLOCK, _WIDE_BLOCK = 8, 16, 64, 128
"""The side of a block in columns: for slow options, long columns, few pairs and many pairs.
Wide blocks fill their tiles and save work on the host."""
_MANY = 2**14
"""From this many pairs on, blocks are wide. With fewer, narrow ones keep more threads busy."""
_MANY_SQUARES, _GPU_SQUARE = 2**20, 8
"""A block that is sifted leaves the host little to do. Its side is twice as long from this many
pairs on, and this many times as long on a GPU. Twice that again saves a CPU 2%, for 0.1 GiB."""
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


class _Workers:
    """This process's threads, or a cluster."""

    def __init__(
        self, request: Request, options: Options, run: RunOptions, factory: TesterFactory
    ) -> None:
        columns, given = request.columns, request.given
        check_feasible(columns, given, options)
        job = Job(columns, given, options, run.devices, run.memory_limit, factory, run.haste)
        job.load = Load(request.pairs.size)
        self._job, self._cluster = job, None if run.client is None else Cluster(run.client, job)

    def gpu_block_size(self) -> int:
        """Asked first, so that the devices are picked where the caller's default is known."""
        return (self._cluster or self._job).gpu_block_size()

    def run(self, tasks: Iterable[Task]) -> Finished:
        def finish(task: Task) -> tuple[Task, Any]:
            known = task.records
            return task, self._job.compute(task.block, task.ask) if known is None else known

        if self._cluster:
            return self._cluster.run(tasks)
        return ordered_map(finish, tasks, self._job.launcher.workers)

    def close(self) -> None:
        (self._cluster or self._job.launcher).close()


def block_rows(
    request: Request, options: Options, run: RunOptions, factory: TesterFactory
) -> Generator[np.ndarray, None, None]:
    """The record of every pair, in order."""
    with closing(_Workers(request, options, run, factory)) as workers:
        # A checkpoint has its block size, and a finished one needs no worker to ask.
        asks = run.client is None or begun(run.checkpoint)[0] is None
        size, checkpoint = block_size(request, options, asks and workers.gpu_block_size()), None
        if run.checkpoint is not None:
            checkpoint = Checkpoint(run.checkpoint, request, options, size, factory.fingerprint)
            size = checkpoint.block_size  # it keeps the size that it began with
        finished = workers.run(
            Task(block, None, number, checkpoint.load(number, block) if checkpoint else None)
            for number, block in enumerate(request.pairs.blocks(size))
        )
        row, listed = [], isinstance(request.pairs, Listed)
        with closing(finished), progress_bar(run.progress, request.pairs.size, "pairs") as advance:
            for task, records in finished:
                if checkpoint and task.records is None:
                    checkpoint.save(task.number, records)
                advance(records.size)
                row.append(records)
                if task.block.ends_block_row:
                    yield from row if listed else _in_order(row)
                    row = []
    if checkpoint:
        checkpoint.report()


def sifted_rows(
    request: Request, options: Options, run: RunOptions, sieve: Sieve
) -> Generator[np.ndarray, None, None]:
    """The records of the pairs that may be in the answer, and of some others, in no order."""
    pairs, order = request.pairs, like_together(request)
    assert not isinstance(pairs, Listed)
    request = replace(request, columns=[request.columns[k] for k in order])

    def renumbered(parts: list[np.ndarray]) -> np.ndarray:
        records = np.concatenate([*parts, np.zeros(0, RECORD)])
        i, j = order[records["i"]], order[records["j"]]
        records["i"], records["j"] = np.minimum(i, j), np.maximum(i, j)
        return records

    with (
        closing(workers := _Workers(request, options, run, INDEPENDENCE)),
        progress_bar(run.progress, pairs.size, "pairs") as advance,
    ):
        size = block_size(request, options, on_gpu := workers.gpu_block_size())
        side = size * (_GPU_SQUARE if on_gpu else 2 if pairs.size >= _MANY_SQUARES else 1)

        def squares() -> Iterator[Task]:
            for square in pairs.squares(side):
                yield Task(square, sieve.ask())
                yield from map(Task, sieve.due(size, last=False))

        parts, dropped = [], 0
        for tasks in (squares(), map(Task, sieve.due(size, last=True))):
            with closing(workers.run(tasks)) as finished:
                for task, found in finished:
                    parts.append(found if task.ask is None else sieve.add(found))
                    advance(parts[-1].size + sieve.dropped - dropped)
                    dropped = sieve.dropped
                    if sum(map(len, parts)) >= _MOST_AT_ONCE // 4 or len(parts) >= 256:
                        yield renumbered(parts)
                        parts = []
        sieve.finish()
        yield renumbered(parts)


def _in_order(blocks: list[np.ndarray]) -> Iterator[np.ndarray]:
    """The records of a block row, sorted by first column, in parts of about `_MOST_AT_ONCE`."""
    size, firsts = sum(block.size for block in blocks), [block["i"].copy() for block in blocks]
    rows = np.unique(firsts[-1])
    for some in np.array_split(rows, min(-(-size // _MOST_AT_ONCE), rows.size) or 1):
        bounds = (some[0], some[-1] + 1) if some.size else (0, 0)
        parts = (b[slice(*i.searchsorted(bounds))] for b, i in zip(blocks, firsts, strict=True))
        whole = np.concatenate(list(parts))
        yield whole.take(np.argsort(whole["i"], kind="stable"))
