"""Simulated nulls, kept for reuse in bounded memory."""

import threading
from collections import OrderedDict
from collections.abc import Hashable

import numpy as np

_ENTRY_BYTES = 1024
"""Allowance for the key and the bookkeeping of one entry."""


class NullCache:
    """Drops the least recently used nulls beyond ``limit`` bytes."""

    def __init__(self, limit: int = 2**26) -> None:
        self._limit, self.size = limit, 0
        self._entries: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> np.ndarray:
        """The draws so far, which may be none."""
        with self._lock:
            if key not in self._entries:
                return np.zeros(0)
            self._entries.move_to_end(key)
            return self._entries[key]

    def put(self, key: Hashable, draws: np.ndarray) -> None:
        with self._lock:
            if key in self._entries:
                self.size -= self._entries.pop(key).nbytes + _ENTRY_BYTES
            self._entries[key] = draws
            self.size += draws.nbytes + _ENTRY_BYTES
            while self.size > self._limit:
                self.size -= self._entries.popitem(last=False)[1].nbytes + _ENTRY_BYTES

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self.size = 0


CACHE = NullCache()
