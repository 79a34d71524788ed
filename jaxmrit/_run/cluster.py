"""Blocks on a Dask distributed cluster."""

from collections.abc import Generator, Iterable
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import numpy as np

from .._data.pairs import Block
from .job import Job
from .threads import look_ahead

_ATTEMPTS = 4
_WAIT_FOR_WORKERS = 600


class Task(NamedTuple):
    number: int
    block: Block
    records: np.ndarray | None
    """The block's records, if a checkpoint had them."""


def _compute(box: "_Box", i: np.ndarray, j: np.ndarray) -> np.ndarray:
    return box.job.compute(i, j)


class _Box:
    """Hides the job's fields from Dask, which would otherwise walk through a dataclass."""

    def __init__(self, job: Job) -> None:
        self.job = job


class Cluster:
    """Sends the data to each worker once, then only the column numbers of each block."""

    def __init__(self, client: Any, job: Job) -> None:
        self._client, self._box = client, _Box(job)
        self._data: Any = None

    def _submit(self, block: Block) -> Any:
        if self._data is None or self._data.status != "finished":
            self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS)
            self._data = self._client.scatter(self._box, broadcast=True, hash=False)
        return self._client.submit(_compute, self._data, block.i, block.j, pure=False)

    def _result(self, block: Block, future: Any) -> np.ndarray:
        # Dask moves a dead worker's tasks by itself, but cancels them when the last copy of
        # scattered data is lost.
        for _ in range(_ATTEMPTS - 1):
            try:
                return np.asarray(future.result())
            except CancelledError:
                future = self._submit(block)
        return np.asarray(future.result())

    def run(self, tasks: Iterable[Task]) -> Generator[tuple[Task, np.ndarray], None, None]:
        """The records of each task, in order. Dropping a future cancels its task."""
        depth = 4 * max(sum(self._client.nthreads().values()), 2)
        started = ((t, self._submit(t.block) if t.records is None else None) for t in tasks)
        for task, future in look_ahead(started, depth):
            yield task, self._result(task.block, future) if task.records is None else task.records
