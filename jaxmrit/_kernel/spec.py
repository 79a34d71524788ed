"""The options of a search, split into those that shape the program and those that do not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from jaxmrit._base.methods import CALIBRATED, Method

_Kernel = TypeVar("_Kernel")
# Tuned against benchmarks/speed.py.
WIDTH = 32
"""The bins of a table under the default ``candidates``."""
TAIL_WIDTH = 16
"""The side of the table of corners: seven boundaries near each end, the end, and padding."""
WORD = 64
"""Rows in a packed word."""
SPAN = 16
"""Words that a CPU multiplies in one unrolled pass. A longer column holds a multiple of this."""
LONG_SPAN = 64
"""Words in one multiply on tensor cores: 4,096 rows, whose float32 sums are exact."""


class DeviceProfile(NamedTuple):
    """The types and sizes that suit a device. No result depends on them beyond rounding."""

    packed: bool
    """Whether 0/1 products work on packed words, or else on bfloat16."""
    real: str
    """The type of scores whose error does not grow with the rows."""
    branches: bool
    """Whether loops and branches cost next to nothing. On a GPU the host waits for each."""
    slot_cells: int
    """Table cells that take a greedy step together."""


CPU = DeviceProfile(packed=True, real="float64", branches=True, slot_cells=2**15)
"""A step stays in a core's cache. float32 multiplies of this size are no faster there."""
GPU = DeviceProfile(packed=False, real="float32", branches=False, slot_cells=2**21)
"""2,048 pairs fill a GPU. Of a batch's 16,384, only those that pass the prescreen take a slot."""


class CompileHints(NamedTuple):
    """What a CPU's compiler should know of a kernel. An instance is the kernel's decorator."""

    population_counts: bool = False
    """It multiplies packed words, which only XLA's newer code generator vectorises."""
    one_thread: bool = False
    """Its passes are too short to share between threads."""
    per_pair: bool = False
    """It is slow to compile, and its time does not grow with the rows."""
    regresses: bool = False
    """It is where the time of a conditional test goes, even on a short table."""

    def __call__(self, kernel: _Kernel) -> _Kernel:
        kernel.hints = self  # type: ignore[attr-defined]
        return kernel


@dataclass(frozen=True)
class Spec:
    """What a compiled search depends on.

    An axis has ``bins`` positions. Position ``a`` is the boundary after bin ``a``, so the last
    position is the end of the axis. An ``unordered`` axis is a category: all its boundaries are
    kept from the start.
    """

    method: Method = CALIBRATED
    engine: str = "factored"  # or "dense", which builds every candidate's table
    bins: tuple[int, int] = (WIDTH, WIDTH)
    unordered: tuple[bool, bool] = (False, False)
    max_steps: int | None = None
    any_kinds: bool = False
    """Whether `Settings.unordered` tells the categories at run time, so that one slower kernel
    serves every mix. Both axes then have a category's room."""

    @property
    def steps(self) -> int:
        """The most steps that any pair can take."""
        return self.max_steps or self.method.steps

    @property
    def intervals(self) -> tuple[int, ...]:
        return (
            self.bins if self.any_kinds else most_intervals(self.bins, self.unordered, self.steps)
        )


def most_intervals(bins: Sequence[int], unordered: Sequence[bool], steps: int) -> tuple[int, ...]:
    """The most intervals on each axis: a step adds one, and a category has all of its own."""
    return tuple(b if u else min(b, steps + 1) for b, u in zip(bins, unordered, strict=True))


class Settings(NamedTuple):
    """Scalars that can change without a new compile."""

    log_odds: float
    """Prior log odds of dependence."""
    tol: float
    """The tolerance of the stopping rules in search/methods.py."""
    enough: float = math.inf
    """A pair with more evidence than this before its search is not searched."""
    unordered: tuple[Any, Any] = (False, False)


class Context(NamedTuple):
    """What every stage of the plain test is given, beside its pairs."""

    logfact: Any
    """log(k!) at index k."""
    settings: Settings
    spec: Spec
    profile: DeviceProfile

    @property
    def unordered(self) -> tuple[Any, Any]:
        """Whether each axis is a category, for `arrays.either`. If only one is, that is x."""
        return self.settings.unordered if self.spec.any_kinds else self.spec.unordered

    @property
    def has_ladder(self) -> Any:
        """Whether the ladder (equal-count grids) and smooth terms apply: they need ordered axes."""
        return not self.spec.method.weighs_spacing and self.unordered[0] ^ True


class Chunks(NamedTuple):
    """How many pairs of a batch each stage takes at a time."""

    counted: int
    """Pairs in one multiply of their binnings, when the batch is a list and not a tile."""
    scored: int
    """Pairs whose tables are screened."""
    slots: int
    """Searched pairs that are measured together, and that take a greedy step together. One that
    stops hands its slot to the next."""


_COUNTED_ON_A_GPU = 256
"""`Chunks.counted` on a GPU. The unpacked operands of this many pairs take 300 MB."""


def chunks_for(cells: int, profile: DeviceProfile, pairs: int) -> Chunks:
    """A CPU keeps each stage in its cache. A GPU takes the whole batch where it can."""
    slots = min(pairs, max(1, profile.slot_cells // max(cells, TAIL_WIDTH**2)))
    counted, scored = (slots, slots) if profile.branches else (_COUNTED_ON_A_GPU, pairs)
    return Chunks(min(counted, pairs), scored, slots)
