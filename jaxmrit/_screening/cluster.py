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

from jaxmrit._data.pairs import Block, Square
from jaxmrit._devices.squares import Ask
from jaxmrit._screening import worker
from jaxmrit._screening.job import Job

_ATTEMPTS = 4  # times that a block may be lost before the run fails
_WAIT_FOR_WORKERS = 600  # seconds
_RECOUNT_SECONDS = 5  # between checks for new workers, which also renew the job's lease
_QUEUED_PER_THREAD = 16
"""An adaptive cluster grows only while some seconds of work are waiting for each thread."""


class Task(NamedTuple):
    block: Block | Square
    ask: Ask | None = None
    number: int = 0
    records: np.ndarray | None = None
    """The block's records, if a checkpoint had them."""


Finished = Generator[tuple[Task, Any], None, None]
"""Tasks in order, each with what `Job.compute` gives for it."""


def _remote(name: str) -> Any:
    """A function of `worker`. Dask sends it by value, so the scheduler never imports jaxmrit."""
    module = worker.__name__

    def jaxmrit(*arguments: Any) -> Any:
        from importlib import import_module

        return getattr(import_module(module), name)(*arguments)

    return jaxmrit


class Cluster:
    """Sends the data to each worker once, then only the column numbers of each block."""

    def __init__(self, client: Any, job: Job) -> None:
        self._client, self._job, self._token = client, pickle.dumps(job), secrets.token_hex(16)
        self._depth, self._counted = 0, -np.inf

    def _ask(self, name: str, *arguments: Any, workers: Any = None) -> dict[str, Any]:
        """Each worker's reply to ``worker.<name>``. One that has died (OSError) is left out."""
        replies = self._client.run(_remote(name), *arguments, workers=workers, on_error="return")
        return {address: each for address, each in replies.items() if not isinstance(each, OSError)}

    def _wait_for_a_worker(self) -> None:
        """Wait on a dummy task, since an adaptive cluster starts no worker until it has one."""
        if not self._client.nthreads():
            try:
                self._client.submit(int, pure=False).result(_WAIT_FOR_WORKERS)
            except TimeoutError as error:
                raise TimeoutError(
                    f"no worker joined the Dask cluster within {_WAIT_FOR_WORKERS} s"
                ) from error

    def _check_versions(self, workers: list[str]) -> None:
        own = worker.identify()
        for address, theirs in self._ask("identify", workers=workers).items():
            if theirs != own:
                has = f"no jaxmrit, or an older version ({theirs})"
                if isinstance(theirs, tuple):
                    has = f"jaxmrit {theirs[0]} ({theirs[1][:7]})"
                raise ValueError(
                    f"Dask worker {address} has {has}, and this process has version {own[0]} "
                    f"({own[1][:7]}); install the same on every worker"
                )

    def _supply(self) -> None:
        """Send the job to the workers that lack it, and see how many tasks they can take."""
        self._wait_for_a_worker()
        answers = self._ask("renew", self._token)
        if lacking := [address for address, has in answers.items() if has is not True]:
            self._check_versions(lacking)
            places, sizes = self._ask("place"), self._client.nthreads()
            threads = [at for address, at in places.items() for _ in range(sizes.get(address, 0))]
            sent = self._token, [at for at in threads if isinstance(at, tuple)], self._job
            for reply in self._ask("receive", *sent, workers=lacking).values():
                if isinstance(reply, Exception):
                    raise reply
        self._depth = _QUEUED_PER_THREAD * sum(self._client.nthreads().values())
        self._counted = time.monotonic()

    def _keep_supplied(self) -> None:
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            self._supply()

    def gpu_block_size(self) -> int:
        """The block size that fills the largest GPU of any worker, or 0 if none has one."""
        self._keep_supplied()
        # A worker that fails here fails on its first block too, which reports the cause.
        sizes = self._ask("gpu_block_size", self._token).values()
        return max((block_size for block_size in sizes if isinstance(block_size, int)), default=0)

    def _submit(self, task: Task) -> Any:
        self._keep_supplied()
        work = pickle.dumps((task.block, task.ask))  # which the scheduler then has no need to read
        return self._client.submit(_remote("compute"), self._token, work, pure=False)

    def _finish(self, task: Task, future: Any) -> tuple[Task, Any]:
        if task.records is not None:
            return task, task.records
        for _ in range(_ATTEMPTS):
            while not future.done():  # behind other work, a block can wait longer than a lease
                with suppress(TimeoutError, CancelledError):
                    future.exception(_RECOUNT_SECONDS)
                self._keep_supplied()
            with suppress(CancelledError, ImportError):  # `_supply` names a worker that is unfit
                if (found := future.result()) is not None:
                    return task, pickle.loads(found)
            self._supply()
            future = self._submit(task)
        raise OSError(f"the cluster lost a block {_ATTEMPTS} times; see the workers' logs")

    def run(self, tasks: Iterable[Task]) -> Finished:
        """Dask moves the tasks of a dead worker by itself."""
        waiting: deque[tuple[Task, Any]] = deque()
        try:
            for task in tasks:
                waiting.append((task, self._submit(task) if task.records is None else None))
                while len(waiting) > self._depth:
                    yield self._finish(*waiting.popleft())
            while waiting:
                yield self._finish(*waiting.popleft())
        finally:
            waiting.clear()  # dropping a future cancels its task

    def close(self) -> None:
        with suppress(OSError, RuntimeError, CancelledError):
            self._ask("forget", self._token)
