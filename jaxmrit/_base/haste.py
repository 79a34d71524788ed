"""How far a quick compile matters more than quick kernels.

Only a command can know that, since it knows all the work that its process will do.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import IntEnum


class Haste(IntEnum):
    """Each level includes those before it. None changes a result beyond rounding."""

    NONE = 0
    FEW_PAIRS = 1
    """Per-pair kernels are unoptimised: a third of the compile, and up to a second more to run."""
    MANY_SETS = 2
    """Sets of conditions are padded to one shape: milliseconds for each, to spare seconds."""
    SHORT_TABLE = 3
    """Only the regressions are optimised, since no other kernel has much to do."""


HASTE = ContextVar("haste", default=Haste.NONE)


@contextmanager
def in_haste(haste: Haste) -> Iterator[None]:
    """Applies to the calls that this thread makes inside."""
    before = HASTE.set(haste)
    try:
        yield
    finally:
        HASTE.reset(before)
