"""Compiling a kernel for the devices that it will run on."""

import threading
from functools import cache, lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 2}
"""XLA's older CPU code generator compiles these kernels a third faster, and runs them faster.
Level 3 takes longer to compile and gains little; level 1 slows the regressions.
"""
_LOCK = threading.Lock()


@cache
def _cpu_options() -> dict[str, Any]:
    """XLA's options are not a stable interface, so they are used only where they are accepted."""
    return {name: value for name, value in _CPU_OPTIONS.items() if _is_accepted(name, value)}


def _is_accepted(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda number: number, compiler_options={name: value}).lower(np.int32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@lru_cache(maxsize=256)
def _compiled(kernel: Any, static: tuple, mesh: Mesh | None, on_cpu: bool) -> Any:
    function: Any = partial(kernel, **dict(static))
    if mesh is not None:
        split = PartitionSpec("pairs")
        function = jax.shard_map(
            function, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
        )
    return jax.jit(function, compiler_options=_cpu_options() if on_cpu else None)


def compiled(kernel: Any, static: dict[str, Any], mesh: Mesh | None, on_cpu: bool) -> Any:
    """``kernel`` with its static arguments bound. On a mesh, its second argument is sharded."""
    with _LOCK:  # two threads must get the same function, or each would compile its own
        return _compiled(kernel, tuple(static.items()), mesh, on_cpu)
