"""The whole test on the device, ranking included, for use inside a caller's transformations."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._kernel.arrays import map_live, positions
from jaxmrit._kernel.counting.tables import Pair, count_pair
from jaxmrit._kernel.evidence.dirichlet import log_factorials
from jaxmrit._kernel.scope import kernel_scope
from jaxmrit._kernel.search.loop import search, table_size
from jaxmrit._kernel.spec import CPU_CHUNK_CELLS, Settings, Spec


def rank(values: Array) -> tuple[Array, Array]:
    """The dense rank of each value, and the value of each rank."""
    values = lax.stop_gradient(values)
    order = jnp.argsort(values)
    ordered = values[order]
    dense = jnp.cumsum(jnp.append(False, ordered[1:] != ordered[:-1]), dtype=jnp.int32)
    ranks = jnp.zeros_like(dense).at[order].set(jnp.where(jnp.isnan(ordered), MISSING, dense))
    return ranks, jnp.full_like(ordered, ordered[0]).at[dense].set(ordered)


def _spacing(ranks: Array, levels: Array) -> Array:
    """Finite levels for the paper's gap weights: an infinite gap counts as an average one."""
    levels, place = levels.astype(jnp.float64), positions(levels.size)
    finite = jnp.isfinite(levels) & (place <= ranks.max(where=ranks != MISSING, initial=0))
    low = levels.min(where=finite, initial=jnp.inf)
    high = levels.max(where=finite, initial=-jnp.inf)
    gap = (high - low) / jnp.maximum(finite.sum() - 1, 1)
    return jnp.where(finite.sum() > 1, jnp.clip(levels, low - gap, high + gap), place)


def _test(
    settings: Settings, candidates: int, spec: Spec, dtype: Any, *columns: Array
) -> tuple[Array, ...]:
    *batch, rows = columns[0].shape

    def count(x: Array, x_levels: Array, y: Array, y_levels: Array) -> Pair:
        paper = spec.method.weighs_gaps
        values = (_spacing(x, x_levels), _spacing(y, y_levels)) if paper else (None, None)
        return count_pair((x, y), values, rows, jnp.full(2, candidates, jnp.int32), spec)

    with kernel_scope():
        flat = tuple(column.reshape(-1, rows) for column in columns)
        live = jnp.ones(len(flat[0]), bool)
        cells = CPU_CHUNK_CELLS if jax.default_backend() == "cpu" else 2**22
        chunk = 1 if spec.engine == "dense" else max(1, cells // (spec.bins[0] * spec.bins[1]))
        pairs = map_live(count, live, flat, chunk)
        shared = log_factorials(table_size(rows, spec)), settings
        found = search(shared, (pairs, live), spec=spec, chunk=chunk)
        n = pairs.table[:, -1, -1]
        evidence, information = (
            jnp.where(found.testable, field, jnp.where(n < MIN_ROWS, jnp.nan, 0.0))
            for field in (found.log_bayes_factor, found.mutual_information)
        )
        fields = evidence, jax.nn.sigmoid(-evidence - settings.log_odds), information
        return *(field.astype(dtype).reshape(batch) for field in fields), n.reshape(batch)


@lru_cache(maxsize=64)
def test(settings: Settings, candidates: int, spec: Spec, dtype: Any) -> Callable[..., Any]:
    """From the ``rank`` of x and of y to the evidence, posterior, information and row count.

    A caller's vmap would batch the float64 operations after their scope has closed. This one is
    given the whole batch instead, which also lets the search pack its live pairs.
    """
    function = jax.custom_batching.custom_vmap(
        jax.jit(partial(_test, settings, candidates, spec, dtype))
    )

    @function.def_vmap
    def _(size: int, batched: list[bool], *columns: Array) -> tuple[Any, tuple[bool, ...]]:
        spread = (
            column if mapped else jnp.broadcast_to(column, (size, *column.shape))
            for column, mapped in zip(columns, batched, strict=True)
        )
        return function(*spread), (True,) * 4

    return function
