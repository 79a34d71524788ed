"""The highest values so far, for each of several owners."""

from typing import Any

import numpy as np


class Leaders:
    """Each owner's ``k`` highest values above ``floor``. With no ``k``, no value is high enough."""

    def __init__(self, owners: int, k: Any, floor: float = -np.inf) -> None:
        self._best = np.full((owners, k or 1), floor if k else np.inf)

    @property
    def least(self) -> np.ndarray:
        """Each owner's k-th highest value."""
        return self._best[:, 0]

    def enter(self, owners: Any, values: np.ndarray) -> None:
        high, k = values > self.least[owners], self._best.shape[1]
        if not high.any():
            return
        owners = np.broadcast_to(owners, values.shape)[high]
        changed, more = np.unique(owners, return_counts=True)
        values = np.append(self._best[changed], values[high])
        values = values[np.lexsort((values, np.append(changed.repeat(k), owners)))]
        self._best[changed] = values[np.cumsum(more + k)[:, None] + np.arange(-k, 0)]
