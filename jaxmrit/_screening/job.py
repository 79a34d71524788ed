"""Everything that a thread or a cluster worker needs to compute blocks."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._base.haste import Haste
from jaxmrit._base.options import Options
from jaxmrit._base.threads import Once
from jaxmrit._data.columns import Column
from jaxmrit._data.pairs import Block, Square
from jaxmrit._data.request import Request
from jaxmrit._devices.batches import search_demand
from jaxmrit._devices.launcher import Launcher, Load
from jaxmrit._devices.squares import Ask
from jaxmrit._kernel.spec import Spec
from jaxmrit._testers.factory import make_tester
from jaxmrit._testers.interface import Recorder
from jaxmrit._testers.notes import note_serial


class TesterFactory:
    """How a screen tests its pairs: here, for independence. Another kind of test overrides this."""

    fingerprint = b""
    """What a checkpoint has to match, beside the columns, the conditions and the options."""

    def tester(
        self, columns: list[Column], given: list[Column], options: Options, launcher: Launcher
    ) -> Recorder:
        return make_tester(columns, given, options, launcher)

    def untested(self, rows: str) -> tuple[str, str]:
        """Phrases for the note on untested pairs: too few ``rows``; where a column is constant."""
        return f"fewer than {MIN_ROWS} {rows}", "on the rows that the two share"

    def note_serial(self, request: Request, options: Options) -> None:
        note_serial(request, options)


INDEPENDENCE = TesterFactory()


@dataclass(eq=False)
class Job:
    """A screen's columns and options. Each process puts them on its devices at its first block."""

    columns: list[Column]
    given: list[Column]
    options: Options
    devices: Any
    memory_limit: int | None
    factory: TesterFactory = INDEPENDENCE
    haste: Haste = Haste.NONE
    load: Load = field(default_factory=Load)
    _launcher: Once[Launcher] = field(default_factory=Once)
    _tester: Once[Recorder] = field(default_factory=Once)

    @property
    def launcher(self) -> Launcher:
        return self._launcher.get(
            lambda: Launcher(self.devices, self.memory_limit, self.haste, self.load)
        )

    def gpu_block_size(self) -> int:
        """The block size that fills this process's GPUs, or 0 on a CPU."""
        launcher = self.launcher
        if launcher.on_cpu:
            return 0
        demand = search_demand(Spec(), self.columns[0].rows, launcher.profile)
        return launcher.shape(demand).tile_size * len(launcher.devices)

    def compute(self, block: Block | Square, ask: Ask | None = None) -> Any:
        """A block's records, or a square as `Bounded` if there is something to ``ask`` of it."""
        make = partial(self.factory.tester, self.columns, self.given, self.options, self.launcher)
        tester: Any = self._tester.get(make)
        return tester.records(block.i, block.j) if ask is None else tester.sift(block, ask)
