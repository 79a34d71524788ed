"""Pure functions to use under your own ``jax.jit`` and ``jax.vmap``.

Options are Python values, fixed at trace time. The arithmetic is float64 inside whether or not you
have enabled it, and results come back in your default float type. Values are ranked in the dtype
that JAX holds them in, so rank timestamps and long IDs first. There are no p-values here, and no
gradients: the evidence depends on the data through counts.

>>> import jax, jaxmrit as jm
>>> x, noise = jax.random.normal(jax.random.key(0), (2, 4, 300))
>>> evidence = jax.jit(jax.vmap(jm.core.log_bayes_factor))(x, x**2 + noise)
>>> evidence.shape, bool((evidence > 0).all())
((4,), True)
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ._kernel import evidence as _evidence
from ._kernel import search as _search
from ._kernel.binning import MISSING as _MISSING
from ._kernel.scope import kernel_scope as _kernel_scope
from ._kernel.spec import Settings as _Settings
from ._kernel.spec import Spec as _Spec
from ._kernel.tables import count_pair as _count_pair
from ._options import MAX_CANDIDATES as _MAX_CANDIDATES
from ._options import parse_options as _parse_options

__all__ = ["Evidence", "independence_test", "log_bayes_factor", "table_log_bayes_factor"]


class Evidence(NamedTuple):
    """Scalars that mean what they do in `jaxmrit.Result`."""

    log_bayes_factor: Array
    prob_independent: Array
    mutual_information: Array
    n: Array


def independence_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    method: str = "calibrated",
    prior: float = 0.5,
    candidates: int | str | None = None,
    max_steps: int | None = None,
    tol: float = 0.01,
    engine: str = "factored",
) -> Evidence:
    """Test two numeric vectors of shape [N]. Rows with NaN are left out.

    A constant gives a log Bayes factor of 0, and fewer than three usable rows give NaN.
    """
    given = {"method": method, "prior": prior, "candidates": candidates, "max_steps": max_steps}
    options, _ = _parse_options(given | {"tol": tol, "engine": engine}, pvalue=False)
    x, y = jnp.asarray(x), jnp.asarray(y)
    if x.ndim != 1 or x.shape != y.shape or x.size < _search.MIN_ROWS:
        raise ValueError(
            f"x and y must be vectors of the same length, at least {_search.MIN_ROWS}, got shapes "
            f"{x.shape} and {y.shape}; use jax.vmap for a batch"
        )
    most = min(options.most_candidates, x.size - 1)
    if most > _MAX_CANDIDATES:
        raise ValueError(
            f"candidates='all' is limited to {_MAX_CANDIDATES + 1:,} rows, got {x.size:,}; "
            "pass a number, such as candidates=255"
        )
    spec = _Spec(method, engine, (max(most + 1, 32),) * 2, max_steps=options.max_steps)
    dtype = jnp.result_type(float)
    (x_ranks, x_levels), (y_ranks, y_levels) = _rank(x), _rank(y)
    with _kernel_scope():
        settings = _Settings(jnp.float64(options.log_odds), jnp.float64(options.tol))
        found = _test((x_ranks, y_ranks), (x_levels, y_levels), settings, most, spec)
        return Evidence(*(field.astype(dtype) for field in found[:3]), found.n)


def log_bayes_factor(x: ArrayLike, y: ArrayLike, **options: Any) -> Array:
    """The log Bayes factor of `independence_test` alone."""
    return independence_test(x, y, **options).log_bayes_factor


def table_log_bayes_factor(
    counts: ArrayLike, *, alpha: ArrayLike = 1.0, beta: ArrayLike = 1.0, gamma: ArrayLike = 1.0
) -> Array:
    """Eq. 7's log Bayes factor for ``counts[..., I, J]``. See `jaxmrit.table_test`."""
    dtype = jnp.result_type(float)
    with _kernel_scope():
        table, *hypers = (jnp.asarray(a, jnp.float64) for a in (counts, alpha, beta, gamma))
        if table.ndim < 2:
            raise ValueError(f"counts must have shape [..., rows, columns], got {table.shape}")
        scores: Array = _evidence.table_log_bayes_factor(table, *hypers)
        return scores.astype(dtype)


def _rank(values: Array) -> tuple[Array, Array]:
    """The dense rank of each value, and the value of each rank."""
    values = lax.stop_gradient(values)
    order = jnp.argsort(values)
    ordered = values[order]
    dense = jnp.cumsum(jnp.append(False, ordered[1:] != ordered[:-1]), dtype=jnp.int32)
    ranks = jnp.zeros_like(dense).at[order].set(jnp.where(jnp.isnan(ordered), _MISSING, dense))
    return ranks, jnp.full_like(ordered, ordered[0]).at[dense].set(ordered)


def _spacing(levels: Array, ranks: Array) -> Array:
    """Finite levels for the paper's gap weights: an infinite gap counts as an average one."""
    levels = levels.astype(jnp.float64)
    finite = jnp.isfinite(levels) & (
        jnp.arange(levels.size) <= ranks.max(where=ranks != _MISSING, initial=0)
    )
    low, high = (
        levels.min(where=finite, initial=jnp.inf),
        levels.max(where=finite, initial=-jnp.inf),
    )
    gap = (high - low) / jnp.maximum(finite.sum() - 1, 1)
    usable = finite.sum() > 1
    return jnp.where(usable, jnp.clip(levels, low - gap, high + gap), jnp.arange(levels.size))


@partial(jax.jit, static_argnums=(3, 4))
def _test(
    ranks: tuple[Array, Array],
    levels: tuple[Array, Array],
    settings: _Settings,
    candidates: int,
    spec: _Spec,
) -> Evidence:
    rows = ranks[0].size
    x_values, y_values = map(_spacing, levels, ranks) if spec.method == "paper" else (None, None)
    pair = _count_pair(ranks, (x_values, y_values), rows, jnp.full(2, candidates, jnp.int32), spec)
    logfact = _evidence.log_factorials(_search.table_size(rows, spec))
    batch = jax.tree.map(lambda array: array[None], (pair, jnp.bool_(True)))
    found = _search.search((logfact, settings), batch, spec=spec, chunk=1)
    n = pair.table[-1, -1]
    untested = jnp.where(n < _search.MIN_ROWS, jnp.nan, 0.0)
    evidence, information = (
        jnp.where(found.testable[0], field[0], untested)
        for field in (found.log_bayes_factor, found.mutual_information)
    )
    return Evidence(evidence, jax.nn.sigmoid(-evidence - settings.log_odds), information, n)
