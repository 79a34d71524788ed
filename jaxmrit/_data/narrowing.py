"""Narrowing 64-bit values to JAX's default of 32 bits, without changing their ranks."""

from typing import Any

import jax
import numpy as np

from jaxmrit._data.encode import encode


def narrowed(values: Any) -> Any:
    """A vector with the ranks of ``values`` that JAX can hold. Mostly it is ``values`` itself.

    Otherwise it is float32, with the same spacing up to a scale, as nearly as that type allows.
    """
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)):
        return values
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "iuf" or not array.size:
        return values
    column = encode(array, None)
    with np.errstate(over="ignore"):
        held = column.levels.astype(jax.dtypes.canonicalize_dtype(array.dtype))
    smallest = np.finfo(np.float32).tiny  # XLA takes anything nearer to zero for zero
    if (held[1:] > held[:-1]).all() and (np.abs(held[held != 0]) >= smallest).all():
        return values
    spacing = column.spacing()
    scaled = (spacing - spacing[0]) / (spacing[-1] - spacing[0] or 1)
    # Positive floats sort as their bits do, so adding 1 to the bits separates two equal levels.
    bits, steps = scaled.astype(np.float32).clip(smallest).view(np.int32), np.arange(scaled.size)
    levels = (np.maximum.accumulate(bits - steps) + steps).astype(np.int32).view(np.float32)
    return column.by_row(levels, np.nan)
