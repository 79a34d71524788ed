"""Rows that are sorted by subject, cut into runs of one length. No run holds two subjects."""

from typing import Any, NamedTuple

import numpy as np

from jaxmrit._devices.batches import bucket, pad
from jaxmrit._devices.launcher import Launcher, Shape
from jaxmrit._kernel.evidence.subjects import K

# Tuned against benchmarks/studies.py.
_LENGTHS = 2 ** np.arange(2, 10)
_OVERHEAD = 40
"""A run costs a CPU as much as this many more rows would."""
_CHUNK = 8  # tile rows, or listed pairs, whose sums stay in a CPU's cache


class Runs(NamedTuple):
    length: int
    size: int
    """The rows of all the runs, with the padding."""
    ends: np.ndarray | None
    """``[runs]``: whether each run is the last of its subject. None if they all are."""
    slots: np.ndarray
    """``[N]``: where each row goes."""

    @classmethod
    def of(cls, sizes: np.ndarray) -> "Runs":
        """For subjects with these numbers of rows."""
        counts = -(-sizes // _LENGTHS[:, None])
        best = (counts.sum(1) * (_LENGTHS + _OVERHEAD)).argmin()
        length, last = int(_LENGTHS[best]), np.cumsum(counts[best])
        ends = np.isin(np.arange(last[-1]), last - 1)
        shifts = (last - counts[best]) * length - (np.cumsum(sizes) - sizes)
        slots = np.arange(sizes.sum()) + np.repeat(shifts, sizes)
        count = bucket(ends.size, 2)
        return cls(length, count * length, None if ends.all() else pad(ends, (count,)), slots)

    def laid_out(self, values: np.ndarray, dtype: Any) -> np.ndarray:
        """``values[R, N]`` as ``[runs, R, length]``, with zeros between the subjects."""
        whole = np.zeros((len(values), self.size), dtype)
        whole[:, self.slots] = values
        return whole.reshape(len(values), -1, self.length).swapaxes(0, 1)


def chunk_for(launcher: Launcher, shape: Shape) -> int:
    return min(shape.tile_size, _CHUNK) if launcher.profile.branches else shape.tile_size


def memory(shape: Shape, run: int, groups: int = 1) -> int:
    """A batch's bytes, for runs of this length: XLA's, rounded up. See benchmarks/compiled.py."""
    sums = (K + 1) ** 2 * shape.tile_size**2 * (64 + 16 * groups)
    return (
        sums
        + 64 * (K + 1) * run * shape.tile_size
        + 256 * groups * shape.tile_size * shape.tile_rows
    )
