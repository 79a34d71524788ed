"""The JAX settings that the kernels are written for, applied to one thread for one call."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import jax


@contextmanager
def kernel_scope() -> Iterator[None]:
    """Switch on float64: float32 sums of log-factorials are off by 2 at a million rows."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


@contextmanager
def host_scope() -> Iterator[None]:
    """`kernel_scope` for work on concrete arrays, apart from the caller's traces and guards."""
    meshed = not jax.sharding.get_abstract_mesh().empty
    with (
        jax.core.eval_context(),
        jax.set_mesh(None) if meshed else nullcontext(),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
        kernel_scope(),
    ):
        yield
