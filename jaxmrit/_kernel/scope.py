"""The JAX settings that the kernels are written for, applied to one thread for one call."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def kernel_scope() -> Iterator[None]:
    """float64, because float32 sums of log-factorials are off by 2 at a million rows."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield
