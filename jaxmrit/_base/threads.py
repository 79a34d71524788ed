"""Ordered work on threads, with a bounded number of items in hand."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import Any, Generic, TypeVar

from jaxmrit._base.constants import LONG_COLUMN

_MOST_ROWS_AT_ONCE = 2**23
"""The most rows in work over all threads. Coding a column briefly takes about 50 bytes a row."""
_Item = TypeVar("_Item")
_Value = TypeVar("_Value")


def cpu_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def look_ahead(started: Iterable[_Item], depth: int) -> Generator[_Item, None, None]:
    """Yield each item once ``depth`` more have been drawn, which is what starts their work."""
    waiting: deque[_Item] = deque()
    for item in started:
        waiting.append(item)
        if len(waiting) > depth:
            yield waiting.popleft()
    while waiting:
        yield waiting.popleft()


def ordered_map(
    function: Callable[[_Item], _Value], items: Iterable[_Item], workers: int
) -> Generator[_Value, None, None]:
    """``map`` on threads. Closing the generator drops the work that has not begun."""
    items = iter(items)
    first = list(islice(items, 2))
    if len(first) < 2 or workers < 2:
        yield from map(function, chain(first, items))
        return
    pool = ThreadPoolExecutor(workers, thread_name_prefix="jaxmrit")
    try:
        futures = (pool.submit(function, item) for item in chain(first, items))
        for future in look_ahead(futures, 2 * workers):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_background(work: Callable[[], _Value]) -> Future[_Value]:
    pool = ThreadPoolExecutor(1, thread_name_prefix="jaxmrit")
    try:
        return pool.submit(work)
    finally:
        pool.shutdown(wait=False)


class Once(Generic[_Value]):
    """A value built by the first thread that asks. Pickling drops it, to be built anew."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._values: list[_Value] = []

    def get(self, build: Callable[[], _Value]) -> _Value:
        with self._lock:
            if not self._values:
                self._values.append(build())
            return self._values[0]

    @property
    def is_built(self) -> bool:
        return bool(self._values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Once, ()


def map_columns(
    function: Callable[[_Item], _Value], items: Iterable[_Item], rows: int
) -> list[_Value]:
    """``map`` over columns of this many ``rows``, on threads if they are long enough for that."""
    workers = min(cpu_count(), _MOST_ROWS_AT_ONCE // rows) if rows >= LONG_COLUMN else 1
    return list(ordered_map(function, items, workers))
