"""Where kernels run, and how many pairs they take at a time."""

import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmrit._base.errors import is_out_of_memory
from jaxmrit._base.haste import Haste
from jaxmrit._base.options import RunOptions, parse_options
from jaxmrit._base.threads import Once, cpu_count, look_ahead
from jaxmrit._data.columns import Column
from jaxmrit._devices import gpus
from jaxmrit._devices.compiler import compiled, fulfilled
from jaxmrit._kernel.scope import host_scope
from jaxmrit._kernel.spec import CPU, GPU, Chunks, chunks_for

_Value = TypeVar("_Value")
ROW_BYTES = 200
"""About what the host needs for each row while it prepares a column, or a pair in full."""
_CPU_BUDGET = 2**30  # bytes for a CPU's batches, unless there is a memory_limit
_CPU_BATCH_CELLS = 2**20
"""Table cells built at a time on a CPU: enough pairs that the few live ones still fill chunks."""
_CPU_TILE, _GPU_TILE = 32, 128
"""The default `Shape.tile_size`: a list batch has 1,024 pairs on a CPU, and 16,384 to fill a GPU.
A GPU takes the CPU's size for a request that fits in it."""
_CPU_ELONGATION = 4
"""A CPU's tile is this many times as long as it is wide. That trades memory for fewer calls, which
cost a sixth of the time on square tiles of the unrelated table in benchmarks/speed.py."""
_SMALL_TILE, _SMALL_CHUNK = 8, 4
"""A small batch has 64 pairs. A CPU takes a few at a time, or in haste one, to compile sooner."""
_FIXED_BYTES = 2**17
"""What a batch takes however small it is: see the single pair in benchmarks/compiled.py."""
_IN_FLIGHT = 2
"""Batches per thread: one being read back, and the next."""
_MOST_THREADS = 8
"""Each thread holds batches of its own, and they share one interpreter lock."""


class Shape(NamedTuple):
    """The sizes of one dispatch, per device."""

    tile_size: int
    """A tile's width in columns. A batch that lists its pairs one by one holds its square."""
    tile_rows: int
    """A tile holds ``tile_size`` columns against each of this many others."""
    chunks: Chunks


class Demand(NamedTuple):
    """What one kind of test asks of a device."""

    cells: int
    """The table cells for each pair, which decide how many pairs fit in a processor's cache."""
    memory: Callable[[Shape], int]
    """An upper estimate of the bytes that one batch takes, beside the columns."""
    advice: str = "use fewer rows"
    """The end of the error message when even a single pair does not fit in memory."""


class Load(NamedTuple):
    """What batches are chosen by, beside their own test."""

    pairs: int = 0
    """The pairs of the whole run. If they are many, a small block uses the large kernels too."""
    threads: int = 2
    """This process's threads that send batches."""
    processes: int = 1
    """The processes that use the same GPU, this one included."""


def choose_devices(wanted: Any) -> tuple[Any, ...]:
    local = jax.local_devices()
    gpus.note_if_unused()
    if wanted is None:
        default = getattr(jax.config, "jax_default_device", None)
        if isinstance(default, str):
            default = jax.local_devices(backend=default)[0]
        return (default or local[0],)
    if isinstance(wanted, str) and wanted == "all":
        return tuple(local)
    counted = isinstance(wanted, Integral) and not isinstance(wanted, bool)
    if counted and 1 <= wanted <= len(local):
        return tuple(local[:wanted])
    listed = tuple(wanted) if isinstance(wanted, Sequence) else (wanted,)
    if listed and all(isinstance(device, jax.Device) for device in listed):
        return tuple(dict.fromkeys(listed))
    raise ValueError(
        f"devices must be 'all', a count from 1 to {len(local)} (the local devices) or a list of "
        f"JAX devices, got {wanted!r}"
    )


def describe(devices: Sequence[Any]) -> str:
    kind, platform = devices[0].device_kind, devices[0].platform
    name = platform if kind == platform else f"{platform} ({kind})"
    return name if len(devices) == 1 else f"{len(devices)} x {name}"


class Launcher:
    """Runs kernels on one device, or with their batch sharded over several."""

    def __init__(
        self,
        devices: Any = None,
        memory_limit: int | None = None,
        haste: Haste = Haste.NONE,
        load: Load | None = None,
    ) -> None:
        self.devices, self.load = choose_devices(devices), load or Load()
        self.on_cpu = self.devices[0].platform == "cpu"
        self.profile = CPU if self.on_cpu else GPU
        self.workers = min(cpu_count(), _MOST_THREADS) if self.on_cpu else self.load.threads
        self._stop = threading.Event()
        self.memory_limit, self.haste = memory_limit, haste
        self._halvings = 0
        self._free: Once[int] = Once()
        self._mesh = Mesh(np.array(self.devices), ("pairs",)) if len(self.devices) > 1 else None
        self.everywhere = (
            self.devices[0] if self._mesh is None else NamedSharding(self._mesh, PartitionSpec())
        )

    def put(self, arrays: Any) -> Any:
        """Copy arrays to every device."""
        with host_scope():
            return jax.device_put(arrays, self.everywhere)

    def split(self, arrays: Any) -> Any:
        """Give each device its part of the first axis."""
        if self._mesh is None:
            return self.put(arrays)
        with host_scope():
            return jax.device_put(arrays, NamedSharding(self._mesh, PartitionSpec("pairs")))

    def close(self) -> None:
        self._stop.set()

    def check_stop(self) -> None:
        """End a worker thread promptly once its run has been interrupted."""
        if self._stop.is_set():
            raise CancelledError

    def call(self, kernel: Any, shared: Any, batch: Any, **static: Any) -> Any:
        """Dispatch ``kernel(shared, batch)``, giving each device its part of ``batch``.

        The results may be `compiler.Promised` arrays: pass them only to kernels or to `fetch`.
        """
        self.check_stop()
        with host_scope():
            target = self._mesh or self.devices[0]
            return compiled(kernel, static, target, self.haste)(shared, batch)

    def call_whole(self, kernel: Any, *arguments: Any, **static: Any) -> Any:
        """Dispatch a kernel that has no batch to share out."""
        self.check_stop()
        with host_scope():
            program = compiled(kernel, static, self.devices[0], self.haste)
            return fulfilled(program(*arguments))

    @classmethod
    def of(cls, run: RunOptions, pairs: int = 0) -> "Launcher":
        return cls(run.devices, run.memory_limit, run.haste, Load(pairs))

    @property
    def lone(self) -> bool:
        """Whether this is a library's test of one pair. Loops of those repay batches of one."""
        return self.load.pairs == 1 and not self.haste

    def run_options(self, **options: Any) -> RunOptions:
        """For a further screen, on these devices and with the kernels that they have compiled."""
        where = {"devices": self.devices, "memory_limit": self.memory_limit}
        return replace(parse_options(where | options)[1], haste=self.haste)

    def shape(self, demand: Demand, pairs: float = math.inf, small: bool = False) -> Shape:
        """The batch that suits the device and this many ``pairs``, and fits the memory limit."""
        few = max(pairs, self.load.pairs) <= _CPU_TILE**2 * len(self.devices)
        size = _CPU_TILE if self.on_cpu or few else _GPU_TILE
        size = size if not small else 1 if self.lone else _SMALL_TILE
        while self.on_cpu and size > 1 and size * size * demand.cells > _CPU_BATCH_CELLS:
            size //= 2
        size = max(size >> self._halvings, 1)
        while True:
            rows = size * _CPU_ELONGATION if self.profile.packed and size > 1 else size
            chunks = chunks_for(demand.cells, self.profile, size * size)
            if small and self.profile.branches:
                chunks = Chunks._make(
                    min(each, 1 if self.haste else _SMALL_CHUNK) for each in chunks
                )
            shape = Shape(size, rows, chunks)
            needed = _IN_FLIGHT * (_FIXED_BYTES + demand.memory(shape))
            fits = needed * (self.workers if size > 1 else 1) <= self.budget()
            if fits or (size == 1 and self.memory_limit is None):
                return shape
            if size == 1:
                raise ValueError(
                    f"memory_limit is {self.memory_limit:,} bytes, but one pair of this size needs "
                    f"{needed:,}; raise memory_limit or {demand.advice}"
                )
            size //= 2

    def budget(self) -> int:
        """The bytes that batches may take."""
        return self.memory_limit or self._capacity() // 2

    def threads_for(self, each: int) -> int:
        """How many tasks of ``each`` bytes to run at once, if there is a memory limit."""
        fit = self.memory_limit // max(each, 1) if self.memory_limit else self.workers
        return min(max(fit, 1), self.workers)

    def column_budget(self, columns: Sequence[Column]) -> int:
        """Bytes for binned columns: 1/4 of a GPU; on a CPU, 3 x the dense ranks, or 512 MiB."""
        if not self.on_cpu:
            return self._capacity() // 4
        dense = sum(4 * column.rows for column in columns if isinstance(column.stored, np.ndarray))
        return max(_CPU_BUDGET // 2, 3 * dense)

    def _capacity(self) -> int:
        """Asked once, so that a run's own arrays do not shrink its later batches."""

        def free() -> int:
            each = (gpus.free_bytes(device, self.load.processes) for device in self.devices)
            return min(2 * _CPU_BUDGET if size is None else size for size in each)

        return 2 * _CPU_BUDGET if self.on_cpu else self._free.get(free)

    def shrinking(
        self,
        work: Callable[[Shape], _Value],
        demand: Demand,
        pairs: float = math.inf,
        small: bool = False,
    ) -> _Value:
        """Do ``work``, halving the tile size and starting over each time memory runs out."""
        while True:
            halvings, shape = self._halvings, self.shape(demand, pairs, small)
            try:
                return work(shape)
            except (jax.errors.JaxRuntimeError, ValueError, MemoryError) as error:
                if not is_out_of_memory(error):
                    raise
                if shape.tile_size == 1:
                    raise MemoryError(
                        f"the device ran out of memory on a single pair; {demand.advice}"
                    ) from error
                self._halvings = max(self._halvings, halvings + 1)


class Placement(NamedTuple):
    """Where a result was computed, in a form that can be pickled, as devices cannot."""

    devices: tuple[tuple[str, int], ...] = ()
    memory_limit: int | None = None
    haste: Haste = Haste.NONE

    @classmethod
    def of(cls, run: RunOptions) -> "Placement":
        chosen = () if run.devices is None else choose_devices(run.devices)
        return cls(tuple((each.platform, each.id) for each in chosen), run.memory_limit, run.haste)

    def launcher(self) -> Launcher:
        """A launcher on these devices, or on the default one if this process has none of them."""
        found = []
        for platform, number in self.devices:
            with suppress(RuntimeError):
                found += [d for d in jax.local_devices(backend=platform) if d.id == number]
        return Launcher(found or None, self.memory_limit, self.haste)


def read_back(dispatched: Iterable[Any]) -> list[Any]:
    """Fetch results to the host, each after the next one has been dispatched."""
    return list(map(fetch, look_ahead(dispatched, 1)))


def fetch(result: Any) -> Any:
    """Copy a result to the host. Waiting first raises a failed allocation; a copy could hang."""
    with jax.transfer_guard("allow"):
        return jax.tree.map(np.asarray, jax.block_until_ready(fulfilled(result)))
