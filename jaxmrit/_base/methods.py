"""The two methods. This is the only place where one is chosen by name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """What the other layers need to know of a method."""

    name: str
    steps: int
    """The default of ``max_steps``."""
    candidates: int | None
    """The default boundaries tried per axis. None is all for a pair, a few for more variables."""
    weighs_spacing: bool
    """A candidate is weighted by the distance between its two values, as in the paper's Figure 2.
    Otherwise only ranks matter, and kept boundaries are penalised for having been chosen."""
    permutes: bool
    """p-values take shuffles of the rows, which are too slow to be given unasked."""
    slices: bool
    """Conditions and further columns join the grid, where the default regresses them out."""


# Tuned against benchmarks/power.py.
CALIBRATED = Method("calibrated", 8, 31, weighs_spacing=False, permutes=False, slices=False)
"""31 candidates make 32 x 32 tables, which fill vector registers and tensor cores exactly. Later
steps than the eighth seldom add evidence."""
PAPER = Method("paper", 20, None, weighs_spacing=True, permutes=True, slices=True)
METHODS = {method.name: method for method in (CALIBRATED, PAPER)}
