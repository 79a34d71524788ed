"""Where kernels run, and how many pairs they take at a time."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmrit._base.options import Options
from jaxmrit._base.threads import cpu_count, look_ahead
from jaxmrit._devices.compiler import compiled
from jaxmrit._kernel.scope import kernel_scope
from jaxmrit._kernel.spec import CPU_CHUNK_CELLS, Spec

_Value = TypeVar("_Value")
_CPU_BUDGET = 2**30
_CPU_TILE_CELLS = 2**18
"""Table cells built at a time on a CPU."""
_MAX_SIDE = 128
_IN_FLIGHT = 2
"""Batches per thread: one being read back, and the next."""


class Shape(NamedTuple):
    """The sizes of one dispatch, per device."""

    side: int
    """A batch holds ``side * side`` pairs."""
    chunk: int
    """Pairs whose candidates are scored at once."""
    row_chunk: int
    """Pairs whose rows are binned at once."""


def choose_devices(wanted: Any) -> tuple[Any, ...]:
    local = jax.local_devices()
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
        self, devices: Any = None, memory_limit: int | None = None, block_side: int = _MAX_SIDE
    ) -> None:
        self.devices = choose_devices(devices)
        self.on_cpu = self.devices[0].platform == "cpu"
        self.workers = min(cpu_count(), 8) if self.on_cpu else 2
        self.stop = threading.Event()
        self._limit = memory_limit
        self._halvings = 0
        self._largest = _MAX_SIDE
        # Every device should have a share of a block, unless that makes batches tiny.
        while self._largest > min(block_side, 16) and (
            self._largest**2 * len(self.devices) > block_side**2
        ):
            self._largest //= 2
        self._mesh = Mesh(np.array(self.devices), ("pairs",)) if len(self.devices) > 1 else None
        self.everywhere = (
            self.devices[0] if self._mesh is None else NamedSharding(self._mesh, PartitionSpec())
        )

    @classmethod
    def for_one_pair(
        cls, options: Options, devices: Any = None, memory_limit: int | None = None
    ) -> "Launcher":
        """A batch of one is quickest, unless a simulated null needs the wide kernel anyway."""
        return cls(devices, memory_limit, _MAX_SIDE if options.pvalue else 1)

    def put(self, arrays: Any) -> Any:
        """Copy arrays to every device."""
        with kernel_scope():
            return jax.device_put(arrays, self.everywhere)

    def split(self, arrays: Any) -> Any:
        """Give each device its part of the first axis."""
        if self._mesh is None:
            return self.put(arrays)
        with kernel_scope():
            return jax.device_put(arrays, NamedSharding(self._mesh, PartitionSpec("pairs")))

    def check_stop(self) -> None:
        """End a worker thread promptly once its run has been interrupted."""
        if self.stop.is_set():
            raise CancelledError

    def call(self, kernel: Any, shared: Any, batch: Any, **static: Any) -> Any:
        """Dispatch ``kernel(shared, batch)``, giving each device its part of ``batch``."""
        self.check_stop()
        with kernel_scope():
            return compiled(kernel, static, self._mesh, self.on_cpu)(shared, batch)

    def call_whole(self, kernel: Any, *arguments: Any, **static: Any) -> Any:
        """Dispatch a kernel that has no batch to share out."""
        self.check_stop()
        with kernel_scope(), jax.default_device(self.devices[0]):
            return compiled(kernel, static, None, self.on_cpu)(*arguments)

    def shape(self, spec: Spec, rows: int) -> Shape:
        """The largest batch that suits the device and fits the memory limit."""
        cells = spec.bins[0] * spec.bins[1]
        side = self._largest
        while self.on_cpu and side > 1 and side * side * cells > _CPU_TILE_CELLS:
            side //= 2
        side = max(side >> self._halvings, 1)
        while True:
            pairs = side * side
            chunk = min(pairs, max(1, CPU_CHUNK_CELLS // cells)) if self.on_cpu else pairs
            row_chunk = min(pairs, max(1, (2**14 if self.on_cpu else 2**24) // rows))
            shape = Shape(side, 1 if spec.engine == "dense" else chunk, row_chunk)
            needed = _IN_FLIGHT * working_bytes(shape, spec, rows)
            if needed * (self.workers if side > 1 else 1) <= self._budget():
                return shape
            if side == 1 and self._limit is None:
                return shape
            if side == 1:
                raise ValueError(
                    f"memory_limit is {self._limit:,} bytes, but one pair of this size needs "
                    f"{needed:,}; raise memory_limit or lower candidates"
                )
            side //= 2

    def threads_for(self, rows: int) -> int:
        """How many blocks to run at once. Very long columns leave no room for one per core."""
        each = _IN_FLIGHT * working_bytes(Shape(1, 1, 1), Spec(), rows)
        return max(1, min(self.workers, self._budget() // each))

    def _budget(self) -> int:
        if self._limit is not None:
            return self._limit
        statistics = None if self.on_cpu else self.devices[0].memory_stats()
        return int((statistics or {}).get("bytes_limit", 2 * _CPU_BUDGET)) // 2

    def shrinking(self, work: Callable[[Shape], _Value], spec: Spec, rows: int) -> _Value:
        """Do ``work``, halving the batch's side and starting over each time memory runs out."""
        while True:
            halvings, shape = self._halvings, self.shape(spec, rows)
            try:
                return work(shape)
            except (jax.errors.JaxRuntimeError, MemoryError) as error:
                text = str(error).lower()
                exhausted = "resource_exhausted" in text or "out of memory" in text
                if not (exhausted or isinstance(error, MemoryError)):
                    raise
                if shape.side == 1:
                    raise MemoryError(
                        "the device ran out of memory on a single pair; lower candidates, or "
                        "use fewer rows"
                    ) from error
                self._halvings = max(self._halvings, halvings + 1)


def working_bytes(shape: Shape, spec: Spec, rows: int) -> int:
    """An upper estimate of the device memory that one batch takes, beside the columns."""
    cells, pairs = spec.bins[0] * spec.bins[1], shape.side**2
    tables = pairs * (16 * cells + 4096)
    binning = rows * (8 * shape.side + 48 * shape.row_chunk)
    one_hots = 6 * min(rows, 1024) * sum(spec.bins) * max(shape.side, shape.row_chunk)
    scoring = shape.chunk * (64 * cells + 2**17 * spec.has_ladder)
    if spec.engine == "dense":
        tables += 8 * pairs * rows
        scoring = 8 * spec.strips[1] * spec.bins[1] * (rows + 64 * spec.strips[0])
    return tables + binning + one_hots + scoring


def read_back(dispatched: Iterable[Any]) -> list[Any]:
    """Fetch results to the host, each after the next one has been dispatched."""
    return [jax.device_get(result) for result in look_ahead(dispatched, 1)]
