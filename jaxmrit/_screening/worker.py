"""A Dask worker's part in a run: the jobs that it holds, and for how long.

Dask's memory manager drops spare copies of scattered data, which would make a worker fetch the
columns and prepare them again. So the jobs are kept here.
"""

import os
import pickle
import sys
import threading
import time
from dataclasses import dataclass, field
from typing import Any

from jaxmrit._base.identity import source_digest
from jaxmrit._devices import gpus
from jaxmrit._screening.job import Job

LEASE_SECONDS = 20.0
"""An idle job is dropped after this long, as its client may be dead. A live one sends it again."""


@dataclass
class _Held:
    job: Job
    used: float = field(default_factory=time.monotonic)
    running: list[None] = field(default_factory=list)
    """An entry for each block under way."""


JOBS: dict[str, _Held] = {}


def identify() -> tuple[str, str]:
    return sys.modules["jaxmrit"].__version__, source_digest()


def renew(token: str) -> bool:
    if held := JOBS.get(token):
        held.used = time.monotonic()
    return held is not None


def place() -> tuple[Any, int]:
    return gpus.visible(), os.getpid()


def receive(token: str, threads: list[tuple[Any, int]], pickled: bytes) -> None:
    """Hold a job. ``threads`` has the `place` of each thread of the cluster."""
    job, here = pickle.loads(pickled), place()
    processes = {each for each in threads if each[0] == here[0]} | {here}
    job.load = job.load._replace(threads=threads.count(here) or 1, processes=len(processes))
    JOBS.setdefault(token, _Held(job))
    threading.Thread(target=_expire, args=(token,), daemon=True).start()


def _expire(token: str) -> None:
    while held := JOBS.get(token):
        if not held.running and time.monotonic() > held.used + LEASE_SECONDS:
            JOBS.pop(token, None)
        del held
        time.sleep(LEASE_SECONDS / 20)


def gpu_block_size(token: str) -> int:
    return held.job.gpu_block_size() if (held := JOBS.get(token)) else 0


def compute(token: str, work: bytes) -> bytes | None:
    """`Job.compute`, or None if this worker lacks the job: it is new, or the lease ended."""
    if (held := JOBS.get(token)) is None:
        return None
    held.running.append(None)
    try:
        return pickle.dumps(held.job.compute(*pickle.loads(work)))
    finally:
        renew(token)
        held.running.pop()


def forget(token: str) -> None:
    if held := JOBS.pop(token, None):
        held.job.launcher.close()
