"""Pure functions to use under your own ``jax.jit`` and ``jax.vmap``.

Arrays may be sharded; ``jax.shard_map`` keeps each device on its own pairs. The rest of jaxmrit
needs concrete arrays, and ignores any trace or mesh around it.

Options are Python values, fixed at trace time. The arithmetic is float64 inside whether or not you
have enabled it, and results come back in your default float type. A NumPy array is ranked in its
own dtype. An argument of your ``jit`` or ``vmap`` has been cut to 32 bits by JAX already, so rank
timestamps and long IDs first there. There are no p-values here, and no gradients: the evidence
depends on the data through counts.

>>> import jax, jaxmrit as jm
>>> x, noise = jax.random.normal(jax.random.key(0), (2, 4, 300))
>>> evidence = jax.jit(jax.vmap(jm.core.log_bayes_factor))(x, x**2 + noise)
>>> evidence.shape, bool((evidence > 0).all())
((4,), True)
"""

from typing import NamedTuple, Unpack

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient as _stop_gradient
from jax.typing import ArrayLike

from jaxmrit._base.constants import MIN_ROWS as _MIN_ROWS
from jaxmrit._base.options import MAX_CANDIDATES as _MAX_CANDIDATES
from jaxmrit._base.options import SearchOptions as _SearchOptions
from jaxmrit._base.options import parse_options as _parse_options
from jaxmrit._base.options import shows_options as _shows_options
from jaxmrit._data.narrowing import narrowed as _narrowed
from jaxmrit._kernel.evidence import dirichlet as _evidence
from jaxmrit._kernel.scope import kernel_scope as _kernel_scope
from jaxmrit._kernel.search import traced as _traced
from jaxmrit._kernel.spec import WIDTH as _WIDTH
from jaxmrit._kernel.spec import Settings as _Settings
from jaxmrit._kernel.spec import Spec as _Spec

__all__ = ["Evidence", "independence_test", "log_bayes_factor", "table_log_bayes_factor"]


class Evidence(NamedTuple):
    """Scalars that mean what they do in `jaxmrit.Result`."""

    log_bayes_factor: Array
    prob_independent: Array
    mutual_information: Array
    n: Array


@_shows_options
def independence_test(x: ArrayLike, y: ArrayLike, **options: Unpack[_SearchOptions]) -> Evidence:
    """Test two numeric vectors of shape [N]. Rows with NaN are left out.

    A constant gives a log Bayes factor of 0, and fewer than three usable rows give NaN.
    """
    checked, _ = _parse_options(options, _SearchOptions)
    x, y = jnp.asarray(_narrowed(x)), jnp.asarray(_narrowed(y))
    if x.ndim != 1 or x.shape != y.shape or x.size < _MIN_ROWS:
        raise ValueError(
            f"x and y must be vectors of the same length, at least {_MIN_ROWS}, got shapes "
            f"{x.shape} and {y.shape}; use jax.vmap for a batch"
        )
    most = min(checked.most_candidates, x.size - 1)
    if most > _MAX_CANDIDATES:
        raise ValueError(
            f"candidates='all' is limited to {_MAX_CANDIDATES + 1:,} rows, got {x.size:,}; "
            "pass a number, such as candidates=255"
        )
    spec = _Spec(
        checked.rules, checked.engine, (max(most + 1, _WIDTH),) * 2, max_steps=checked.max_steps
    )
    dtype = jnp.result_type(float)
    settings = _Settings(checked.log_odds, checked.tol)
    return Evidence(*_traced.test(settings, most, spec, dtype)(*_stop_gradient((x, y))))


@_shows_options
def log_bayes_factor(x: ArrayLike, y: ArrayLike, **options: Unpack[_SearchOptions]) -> Array:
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
