"""The options of a search, split into those that shape the program and those that do not."""

from dataclasses import dataclass
from typing import NamedTuple

from jaxmrit._base.methods import CALIBRATED, Method

CPU_CHUNK_CELLS = 2**14
"""Candidates scored at a time on a CPU, so that their arrays stay in a core's cache."""


@dataclass(frozen=True)
class Spec:
    """What a compiled search depends on.

    An axis has ``bins`` positions. Position ``a`` is the boundary after bin ``a``, so the last
    position is the end of the axis. A ``fixed`` axis is a category: all its boundaries are kept
    from the start.
    """

    method: Method = CALIBRATED
    engine: str = "factored"
    bins: tuple[int, int] = (32, 32)
    fixed: tuple[bool, bool] = (False, False)
    max_steps: int | None = None

    @property
    def steps(self) -> int:
        """The most steps that any pair can take."""
        return self.max_steps or self.method.steps

    @property
    def strips(self) -> tuple[int, int]:
        """The most strips that the grid can have on each axis."""
        x, y = (
            bins if fixed else min(bins, self.steps + 1)
            for bins, fixed in zip(self.bins, self.fixed, strict=True)
        )
        return x, y

    @property
    def has_ladder(self) -> bool:
        """Whether regular grids and smooth terms join in: both need an order on each axis."""
        return not self.method.weighs_gaps and not any(self.fixed)


class Settings(NamedTuple):
    """Scalars that can change without a new compile."""

    log_odds: float
    """Prior log odds of dependence."""
    tol: float
