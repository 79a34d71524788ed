"""Everything that a thread or a cluster worker needs to compute blocks."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._base.threads import Once
from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import search_demand
from jaxmrit._devices.launcher import Launcher
from jaxmrit._kernel.spec import Spec
from jaxmrit._testers.factory import make_tester
from jaxmrit._testers.groups.tester import DifferenceTester
from jaxmrit._testers.interface import Tester


@dataclass(eq=False)
class Job:
    """The columns go to the device when the first block is computed, in whichever process."""

    columns: list[Column]
    given: list[Column]
    options: Options
    devices: Any
    memory_limit: int | None
    groups: Column | None = None
    """With these, each pair is tested for a difference between them."""
    hurried: bool = False
    _launcher: Once[Launcher] = field(default_factory=Once)
    _tester: Once[Tester | DifferenceTester] = field(default_factory=Once)

    @property
    def launcher(self) -> Launcher:
        return self._launcher.get(lambda: Launcher(self.devices, self.memory_limit, self.hurried))

    def card_side(self) -> int:
        """The columns on the side of a block that fills this process's cards, or 0 on a CPU."""
        launcher = self.launcher
        if launcher.on_cpu:
            return 0
        demand = search_demand(Spec(), self.columns[0].rows, launcher.operands)
        return launcher.shape(demand).side * len(launcher.devices)

    def compute(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return self._tester.get(self._make_tester).records(i, j)

    def _make_tester(self) -> Tester | DifferenceTester:
        if self.groups is None:
            return make_tester(self.columns, self.given, self.options, self.launcher)
        return DifferenceTester(self.columns, self.given, self.groups, self.options, self.launcher)
