"""The test as a plug-in for causal-learn, pgmpy and scikit-learn."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any, Unpack

import numpy as np

from jaxmrit._api.pairs import pairwise as _pairwise
from jaxmrit._base.errors import require as _require
from jaxmrit._base.options import ScreenOptions as _ScreenOptions
from jaxmrit._base.options import parse_options as _parse_options
from jaxmrit._base.options import shows_options as _shows_options

__all__ = ["pgmpy_ci_test", "register_causallearn", "sklearn_score"]


def _test(data: Any, x: Any, y: Any, given: Iterable[Any], options: Any) -> tuple[float, float]:
    """The log Bayes factor and the p-value."""
    chosen = options | {"pvalue": True, "progress": False}
    found = _pairwise(data, pairs=[(x, y)], given=set(given), **chosen)
    if np.isnan(found.pvalue[0]):
        raise ValueError(f"columns {x!r} and {y!r} cannot be tested: {found.status[0]}")
    return float(found.log_bayes_factor[0]), float(found.pvalue[0])


@_shows_options
def register_causallearn(name: str = "jaxmrit", **options: Unpack[_ScreenOptions]) -> str:
    """Register the test with causal-learn, and return its name for ``pc`` and ``fci``.

    ``options`` are those of `jaxmrit.independence_test`; list ``categorical`` columns by position.
    """
    _parse_options(options)
    cit = _require("causallearn.utils.cit", "causal")
    from jaxmrit._api.causallearn import CausalLearnTest

    test = partial(_test, options=options)
    cit.register_ci_test(name, CausalLearnTest.named(name, test, repr(sorted(options.items()))))
    return name


@_shows_options
def pgmpy_ci_test(data: Any, **options: Unpack[_ScreenOptions]) -> Callable[..., Any]:
    """A ``ci_test`` for pgmpy's PC on this data frame. It keeps no state, so threads can share it.

    pgmpy asks for a decision: the result is True when the p-value is at least its
    ``significance_level``. Call it with ``boolean=False`` for (log Bayes factor, p-value).
    """
    _parse_options(options)
    return partial(_pgmpy_test, data, options)


def _pgmpy_test(
    frame: Any,
    options: Any,
    /,
    X: Hashable,
    Y: Hashable,
    Z: Iterable[Hashable] = (),
    significance_level: float = 0.05,
    boolean: bool = True,
    **_: Any,
) -> bool | tuple[float, float]:
    evidence, pvalue = _test(frame, X, Y, Z, options)
    return pvalue >= significance_level if boolean else (evidence, pvalue)


@_shows_options
def sklearn_score(
    X: Any, y: Any, **options: Unpack[_ScreenOptions]
) -> tuple[np.ndarray, np.ndarray]:
    """A score function for ``SelectKBest``, ``SelectFdr`` and their kin: (evidence, p-values).

    For class labels coded as numbers, bind ``categorical="other"`` with ``functools.partial``.
    A column that cannot be tested, such as a constant, scores under all the others.

    >>> import numpy as np, jaxmrit as jm
    >>> X = np.random.default_rng(0).normal(size=(200, 4))
    >>> evidence, pvalues = jm.adapters.sklearn_score(X, X[:, 2] ** 2)
    >>> int(evidence.argmax())
    2
    """
    options.setdefault("pvalue", True)
    found = _pairwise(X, y, **options)
    if found.skipped:
        raise ValueError(f"X has columns that cannot be scored: {list(found.skipped)}; drop them")
    scores, untested = found.log_bayes_factor.copy(), found.status != "ok"
    scores[untested] = scores[~untested].min(initial=0) - 1
    return scores, np.where(untested, 1.0, found.pvalue)
