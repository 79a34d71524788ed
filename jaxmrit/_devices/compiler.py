"""Compiling a kernel for the devices that it will run on."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmrit._base.haste import Haste
from jaxmrit._base.threads import Once, in_background
from jaxmrit._devices import cache
from jaxmrit._kernel.scope import host_scope
from jaxmrit._kernel.spec import WIDTH, CompileHints, Spec

_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 2,
}
"""XLA would leave half of an AVX-512 register unused. Level 3 takes longer to compile and gains
nothing; level 1 slows the regressions."""
_ONE_THREAD = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""Threads already share out the blocks, and a pass over a chunk is too short to share again."""
_OLDER_GENERATOR = {"xla_cpu_use_fusion_emitters": False}
"""XLA's older code generator, still in JAX 0.10: half the compile time, and no faster kernels."""
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
_EVERY_OPTION = tuple((_CPU_OPTIONS | _ONE_THREAD | _OLDER_GENERATOR).items())
_LOCK = threading.Lock()


@lru_cache
def _accepted(options: tuple) -> tuple:
    """Those of these compiler options that this XLA accepts. They are not a stable interface."""
    try:
        jax.jit(lambda number: number, compiler_options=dict(options)).lower(np.int32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return sum((_accepted((each,)) for each in options if len(options) > 1), ())
    return options


class Promised:
    """An array that a kernel will give once it is compiled.

    Its shape is enough to trace the next kernel, so the two cores of a cold start both have work.
    """

    def __init__(self, like: Any, value: Callable[[], Any]) -> None:
        self.shape, self.dtype, self.value = like.shape, like.dtype, value

    def __array__(self, *arguments: Any, **options: Any) -> Any:
        return np.array(self.value(), *arguments, **options)


def fulfilled(arrays: Any) -> Any:
    """The same tree with each `Promised` array waited for."""
    return jax.tree.map(lambda each: each.value() if isinstance(each, Promised) else each, arrays)


class _Build(NamedTuple):
    ready: Future[Any]
    """The compiled kernel."""
    gives: Any = None
    """The shapes of its results, if it is not ready from the start."""

    @classmethod
    def of(cls, kernel: Any) -> "_Build":
        ready: Future[Any] = Future()
        ready.set_result(kernel)
        return cls(ready)


class Program:
    """A kernel with its static arguments bound, compiled once for each shape of the others.

    While it is compiled or loaded, on a thread of its own, its results are `Promised`.
    """

    def __init__(self, kernel: Any, static: tuple, target: Any, cpu_options: tuple = ()) -> None:
        self._kernel, self._static, self._target = kernel, static, target
        self._cpu_options = cpu_options
        self._built: dict[Any, Once[_Build]] = {}

    def __call__(self, *arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        shapes: Any = tree, tuple([(leaf.shape, leaf.dtype) for leaf in leaves])
        if isinstance(self._target, Mesh):
            shapes += (tuple(map(_spread, leaves)),)
        once = self._built.get(shapes) or self._built.setdefault(shapes, Once())
        build = once.get(lambda: self._build(shapes))
        waits = Promised in map(type, leaves)

        def run() -> Any:
            if build.ready.exception():  # a GPU may have been short of memory: try again next time
                self._built.pop(shapes, None)
            return build.ready.result()(*(fulfilled(arguments) if waits else arguments))

        return run() if build.ready.done() else _promise(build.gives, run)

    def _build(self, shapes: Any) -> _Build:
        kernel, target = self._kernel, self._target
        devices = list(target.devices.flat) if isinstance(target, Mesh) else [target]
        name = kernel.__module__, kernel.__name__, self._cpu_options
        path = cache.entry((name, self._static, shapes), devices, *name[0].split(".")[1:2])
        if saved := path and cache.read(path):

            def finish() -> Any:
                with host_scope():
                    return saved.load(devices) or self._lowered(shapes, devices, path)[0]()

            ready, gives = finish, saved.gives
        else:
            ready, gives = self._lowered(shapes, devices, path)
        if isinstance(target, Mesh):  # a promise would not say how its array is spread
            return _Build.of(ready())
        return _Build(in_background(ready), gives)

    def _lowered(self, shapes: Any, devices: list[Any], path: Path | None) -> tuple[Any, Any]:
        """Traces the kernel. Gives a function to compile and save it, and its results' shapes."""
        function, takes = self._function(shapes)
        compiling = cache.apart_from_jax(function) if path else nullcontext()
        wanted = self._cpu_options if devices[0].platform == "cpu" else ()
        known = dict(_accepted(_EVERY_OPTION)) if wanted else {}
        options = {name: value for name, value in wanted if name in known}
        with jax.default_device(devices[0]):
            lowered = jax.jit(function, compiler_options=options).lower(*takes)

        def finish() -> Any:
            with host_scope(), compiling:
                found = lowered.compile()
            if path:
                cache.save(path, found, lowered.out_info)
            return found

        return finish, lowered.out_info

    def _function(self, shapes: Any) -> tuple[Any, Any]:
        """The function to compile, sharded if the target is a mesh, and its argument shapes."""
        (tree, types, *spreads), target = shapes, self._target
        function: Any = partial(self._kernel, **dict(self._static))
        shardings: list[Any] = [None] * len(types)
        if isinstance(target, Mesh):
            whole, split = PartitionSpec(), PartitionSpec("pairs")
            specs: dict[str, Any] = {"in_specs": (whole, split), "out_specs": split}
            function = partial(jax.shard_map(function, mesh=target, check_vma=False, **specs))
            shardings = [None if s is None else NamedSharding(target, s) for s in spreads[0]]
        function.__name__ = self._kernel.__name__
        leaves = (
            jax.ShapeDtypeStruct(*t, sharding=s) for t, s in zip(types, shardings, strict=True)
        )
        return function, jax.tree.unflatten(tree, leaves)


def _spread(array: Any) -> PartitionSpec | None:
    """How an array is sharded over a mesh, or None if it is not on one."""
    return getattr(getattr(array, "sharding", None), "spec", None)


def _promise(shapes: Any, run: Callable[[], Any]) -> Any:
    """`Promised` arrays for the results of ``run``, which is called when one is first needed."""
    results: Once[list[Any]] = Once()

    def value(index: int) -> Any:
        with host_scope():
            return results.get(lambda: jax.tree.leaves(run()))[index]

    leaves, tree = jax.tree.flatten(shapes)
    promised = [Promised(like, partial(value, index)) for index, like in enumerate(leaves)]
    return jax.tree.unflatten(tree, promised)


_program = lru_cache(maxsize=256)(Program)


def compiled(
    kernel: Any, static: dict[str, Any], target: Any, haste: Haste = Haste.NONE
) -> Program:
    """``kernel`` for a device, or for a mesh over which its second argument is sharded.

    ``haste`` only matters on a CPU. It passes over a search that is dense or wider than usual.
    """
    hints, spec = getattr(kernel, "hints", CompileHints()), static.get("spec", Spec())
    options = _CPU_OPTIONS | ({} if hints.population_counts else _OLDER_GENERATOR)
    small = hints.per_pair and spec.engine == "factored" and max(spec.bins) <= WIDTH
    options |= _ONE_THREAD if small or hints.one_thread else {}
    idle = haste == Haste.SHORT_TABLE and not (hints.per_pair or hints.regresses)
    options |= _UNOPTIMISED if idle or (small and haste) else {}
    with _LOCK:  # two threads must get the same program, or each would compile its own
        return _program(kernel, tuple(static.items()), target, tuple(options.items()))
