"""The whole test on the device, ranking included, for use inside a caller's transformations."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import PartitionSpec

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._kernel.arrays import map_live, positions, select, take, tally, varying
from jaxmrit._kernel.counting.binning import bin_column, bin_shares, tail_thresholds, too_coarse
from jaxmrit._kernel.counting.tables import Planes, count_pairs, pack
from jaxmrit._kernel.evidence.dirichlet import log_factorials
from jaxmrit._kernel.scope import kernel_scope
from jaxmrit._kernel.search.pair import refine, table_size
from jaxmrit._kernel.search.prescreen import prescreen
from jaxmrit._kernel.spec import CPU, GPU, SPAN, WORD, DeviceProfile, Settings, Spec, chunks_for


def _rank(values: Array) -> tuple[Array, Array]:
    """The dense rank of each value, and the value of each rank."""
    order = jnp.argsort(values)
    ordered = values[order]
    dense = jnp.cumsum(jnp.append(False, ordered[1:] != ordered[:-1]), dtype=jnp.int32)
    ranks = jnp.zeros_like(dense).at[order].set(jnp.where(jnp.isnan(ordered), MISSING, dense))
    return ranks, jnp.full_like(ordered, ordered[0]).at[dense].set(ordered)


def _spacing(ranks: Array, levels: Array) -> Array:
    """Finite levels for the paper's gap weights: an infinite gap counts as an average one."""
    levels, index = levels.astype(jnp.float64), positions(levels.size)
    finite = jnp.isfinite(levels) & (tally(ranks) > 0)
    low = levels.min(where=finite, initial=jnp.inf)
    high = levels.max(where=finite, initial=-jnp.inf)
    gap = (high - low) / jnp.maximum(finite.sum() - 1, 1)
    return jnp.where(finite.sum() > 1, jnp.clip(levels, low - gap, high + gap), index)


def _count(columns: tuple[Array, ...], candidates: int, spec: Spec, profile: DeviceProfile) -> Any:
    """One pair's tables, binned as the host would bin them."""
    x, x_levels, y, y_levels = columns
    shared, spare = (x != MISSING) & (y != MISSING), -x.size % (SPAN * WORD)
    cut_down = [jnp.where(shared, ranks, MISSING) for ranks in (x, y)]

    def crowded(whole: Array, part: Array) -> Array:
        thresholds = bin_column(tally(whole), candidates, spec.bins[0]).thresholds
        margin = take(tally(part).cumsum(dtype=jnp.int32), jnp.minimum(thresholds, part.size - 1))
        return too_coarse(margin, bin_shares(tally(whole), thresholds))

    def planes(ranks: Array, levels: Array) -> Planes:
        values = _spacing(ranks, levels) if spec.method.weighs_spacing else None
        thresholds, log_weights = bin_column(tally(ranks), candidates, spec.bins[0], values)
        padded = jnp.pad(ranks, (0, spare), constant_values=MISSING)[:, None]
        words, tails = (pack(padded <= t) for t in (thresholds, tail_thresholds(tally(ranks))))
        return jax.tree.map(
            lambda part: part[None], Planes(words, tails, jnp.ones(spec.bins[0]), log_weights)
        )

    if not spec.method.weighs_spacing:
        cut_down = select(crowded(x, cut_down[0]) | crowded(y, cut_down[1]), cut_down, [x, y])
    binned: Any = *map(planes, cut_down, (x_levels, y_levels)), (x.size + spare) // WORD
    first = jnp.zeros(1, jnp.int32)
    batch, rows = (first, first, jnp.ones(1, bool)), spec.engine == "dense"
    pair = count_pairs(binned, batch, profile=profile, chunk=1, rows=rows).pairs
    return jax.tree.map(lambda part: part[0], pair)


def _test(
    settings: Settings, candidates: int, spec: Spec, dtype: Any, x: Array, y: Array
) -> tuple[Array, ...]:
    *batch, rows = x.shape
    profile = CPU if jax.default_backend() == "cpu" else GPU
    with kernel_scope():
        flat = tuple(part for each in (x, y) for part in jax.vmap(_rank)(each.reshape(-1, rows)))
        live = varying(jnp.ones(len(flat[0]), bool), flat[0] + flat[2])
        chunks = chunks_for(spec.bins[0] * spec.bins[1], profile, live.size)
        tables = partial(_count, candidates=candidates, spec=spec, profile=profile)
        pairs = map_live(jax.vmap(tables), live, (varying(flat, live),), chunks.slots)
        shared = log_factorials(table_size(rows, spec)), settings
        static: Any = {"spec": spec, "profile": profile}
        prescreened = prescreen(shared, (pairs, live, None), chunk=chunks.scored, **static)
        found = refine(shared, (pairs, prescreened), chunks=chunks, detail=False, **static)
        n = prescreened.n
        evidence, information = (
            jnp.where(prescreened.testable, field, jnp.where(n < MIN_ROWS, jnp.nan, 0.0))
            for field in (found.log_bayes_factor, found.mutual_information)
        )
        fields = evidence, jax.nn.sigmoid(-evidence - settings.log_odds), information
        return *(field.astype(dtype).reshape(batch) for field in fields), n.reshape(batch)


def _on_any_mesh(function: Callable[..., Any], x: Array, y: Array) -> Any:
    """Explicit mesh axes ask for the layout of every step. That is left to the compiler."""
    layouts = [jax.typeof(each).sharding for each in (x, y)]
    layout = max(layouts, key=lambda each: (any(each.spec[:-1]), len(each.mesh.explicit_axes)))
    if not layout.mesh.explicit_axes:
        return function(x, y)
    pairs = layout.update(spec=PartitionSpec(*layout.spec[:-1]))
    return jax.sharding.auto_axes(function, axes=layout.mesh.explicit_axes, out_sharding=pairs)(
        x, y
    )


@lru_cache(maxsize=64)
def test(settings: Settings, candidates: int, spec: Spec, dtype: Any) -> Callable[..., Any]:
    """From x and y to the evidence, posterior, information and row count.

    A caller's vmap would batch the float64 operations after their scope has closed. This one is
    given the whole batch instead, which also lets the search pack its live pairs.
    """
    whole = partial(_on_any_mesh, partial(_test, settings, candidates, spec, dtype))
    function = jax.custom_batching.custom_vmap(jax.jit(whole))

    @function.def_vmap
    def _(size: int, batched: list[bool], *columns: Array) -> tuple[Any, tuple[bool, ...]]:
        spread = (
            column if mapped else jnp.broadcast_to(column, (size, *column.shape))
            for column, mapped in zip(columns, batched, strict=True)
        )
        return function(*spread), (True,) * 4

    return function
