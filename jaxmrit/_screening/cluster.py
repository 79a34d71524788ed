"""Blocks on a Dask distributed cluster."""

import pickle
import secrets
import time
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._data.pairs import Block
from jaxmrit._screening.job import Job

_ATTEMPTS = 4
_WAIT_FOR_WORKERS = 600
_RECOUNT_SECONDS = 5
_JOBS: dict[str, Job] = {}
"""In a worker: the jobs of the runs under way. Dask's memory manager drops spare copies of
scattered data, which would make a worker fetch the columns and prepare them again."""


class Task(NamedTuple):
    number: int
    block: Block
    records: np.ndarray | None
    """The block's records, if a checkpoint had them."""


def _compute(token: str, i: np.ndarray, j: np.ndarray) -> np.ndarray | None:
    """None from a worker that joined, or was restarted, after the job was sent out."""
    return _JOBS[token].compute(i, j) if token in _JOBS else None


def _has_job(token: str) -> bool:
    return token in _JOBS


def _receive(token: str, job: bytes) -> None:
    _JOBS.setdefault(token, pickle.loads(job))


def _forget(token: str) -> None:
    if job := _JOBS.pop(token, None):
        job.launcher.stop.set()


class Cluster:
    """Sends the data to each worker once, then only the column numbers of each block."""

    def __init__(self, client: Any, job: Job) -> None:
        self._client, self._job, self._token = client, pickle.dumps(job), secrets.token_hex(16)
        self._depth, self._counted = 0, -np.inf

    def _supply(self) -> None:
        """Send the job to the workers that lack it, and see how many tasks they can take."""
        self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS)
        answers = self._client.run(_has_job, self._token, on_error="ignore")
        if lacking := [worker for worker, has in answers.items() if not has]:
            replies = self._client.run(
                _receive, self._token, self._job, workers=lacking, on_error="return"
            )
            for reply in replies.values():
                if isinstance(reply, Exception) and not isinstance(reply, OSError):
                    raise reply  # an OSError is only a worker that has died meanwhile
        self._depth, self._counted = 4 * sum(self._client.nthreads().values()), time.monotonic()

    def _submit(self, block: Block) -> Any:
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            self._supply()
        return self._client.submit(_compute, self._token, block.i, block.j, pure=False)

    def _finish(self, task: Task, future: Any) -> tuple[Task, np.ndarray]:
        if task.records is not None:
            return task, task.records
        for _ in range(_ATTEMPTS):
            with suppress(CancelledError):
                if (records := future.result()) is not None:
                    return task, records
            self._supply()
            future = self._submit(task.block)
        raise OSError(f"the cluster lost a block {_ATTEMPTS} times; see the workers' logs")

    def run(self, tasks: Iterable[Task]) -> Generator[tuple[Task, np.ndarray], None, None]:
        """The records of each task, in order. Dask moves the tasks of a dead worker by itself."""
        waiting: deque[tuple[Task, Any]] = deque()
        try:
            for task in tasks:
                waiting.append((task, self._submit(task.block) if task.records is None else None))
                while len(waiting) > self._depth:
                    yield self._finish(*waiting.popleft())
            while waiting:
                yield self._finish(*waiting.popleft())
        finally:
            waiting.clear()  # dropping a future cancels its task
            with suppress(OSError, RuntimeError, CancelledError):
                self._client.run(_forget, self._token, on_error="ignore")
