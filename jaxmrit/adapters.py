"""The test as a plug-in for causal-learn, pgmpy, tigramite and scikit-learn."""

import threading as _threading
from collections.abc import Hashable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from jaxmrit._base.errors import require as _require
from jaxmrit._base.options import ScreenOptions as _ScreenOptions
from jaxmrit._base.options import parse_options as _parse_options
from jaxmrit._base.options import shows_options as _shows_options
from jaxmrit._data.coding import Coding as _Coding
from jaxmrit._data.frames import as_frame as _as_frame
from jaxmrit._data.request import table_request as _table_request
from jaxmrit._data.series import Series as _Series
from jaxmrit._pairwise.call import pairwise as _pairwise
from jaxmrit._screening.gather import screen as _screen
from jaxmrit._testers.records import STATUSES as _STATUSES

if TYPE_CHECKING:
    from jaxmrit._selection.sklearn import Selector
else:

    def __getattr__(name: str) -> Any:
        """`Selector` is imported on first use, so the other adapters need no scikit-learn."""
        if name != "Selector":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from jaxmrit._selection.sklearn import Selector

        return Selector


__all__ = [
    "Selector",
    "pgmpy_ci_test",
    "register_causallearn",
    "sklearn_score",
    "tigramite_ci_test",
]


def _test(data: Any, x: Any, y: Any, given: Iterable[Any], options: Any) -> tuple[float, ...]:
    """The log Bayes factor, p-value and strength, with no warnings: a search asks too often."""
    checked, run = _parse_options(options | {"pvalue": True, "progress": False, "neighbors": None})
    request = _table_request(data, _Coding.of(options), pairs=[(x, y)], given=set(given))
    found = _screen(request, checked, run, notes=False).records[0]
    if np.isnan(found["pvalue"]):
        raise ValueError(f"columns {x!r} and {y!r} cannot be tested: {_STATUSES[found['status']]}")
    return tuple(float(found[name]) for name in ("log_bayes_factor", "pvalue", "strength"))


@_shows_options
def register_causallearn(name: str = "jaxmrit", **options: Unpack[_ScreenOptions]) -> str:
    """Register the test with causal-learn, and return its name for ``pc`` and ``fci``.

    ``options`` are those of `jaxmrit.pairwise`, but a p-value is always computed and no progress
    is shown. List ``categorical`` columns by position. Entries of a ``cache_path`` are reused only
    for the same data, options and code.
    """
    cache_key = repr((_parse_options(options)[0], options.get("categorical")))
    for key in _Series.of(options)[1:]:
        cache_key += "" if key is None else repr(np.asarray(key).tolist())
    cit = _require("causallearn.utils.cit", "causal")
    from jaxmrit._api.causallearn import CausalLearnTest

    test = partial(_test, options=options)
    cit.register_ci_test(name, CausalLearnTest.named(name, test, cache_key))
    return name


class _PgmpyTest(_threading.local):
    """pgmpy reads the last answer from attributes, so each thread has its own."""

    def __init__(self, data: Any, options: Any) -> None:
        self._data, self._options = data, options
        self.statistic_ = self.p_value_ = self.effect_size_ = float("nan")

    def __reduce__(self) -> tuple[Any, ...]:
        return _PgmpyTest, (self._data, self._options)

    def run_test(
        self, X: Hashable, Y: Hashable, Z: Iterable[Hashable] = (), data: Any = None
    ) -> tuple[float, float]:
        found = _test(self._data if data is None else data, X, Y, Z, self._options)
        self.statistic_, self.p_value_, self.effect_size_ = found
        return self.statistic_, self.p_value_

    def __call__(
        self,
        X: Hashable,
        Y: Hashable,
        Z: Iterable[Hashable] = (),
        significance_level: float = 0.05,
        boolean: bool = True,
        data: Any = None,
        **_: Any,
    ) -> Any:
        evidence, pvalue = self.run_test(X, Y, Z, data)
        return pvalue >= significance_level if boolean else (evidence, pvalue)

    is_independent = __call__


@_shows_options
def pgmpy_ci_test(data: Any, **options: Unpack[_ScreenOptions]) -> _PgmpyTest:
    """A ``ci_test`` for pgmpy on this data frame, or on the ``data=`` of a call.

    pgmpy asks for a decision: the result is True when the p-value is at least its
    ``significance_level``. Call it with ``boolean=False`` for (log Bayes factor, p-value). A call
    also sets ``statistic_``, ``p_value_`` and ``effect_size_``, the strength, for its own thread.
    pgmpy's ``fit`` passes no ``data=``, so give it the same frame as here.
    """
    _parse_options(options)
    return _PgmpyTest(data, options)


def _tigramite_test(
    data: np.ndarray, x: int, y: int, given: list[int], discrete: list[int], options: Any
) -> tuple[float, float]:
    _, pvalue, strength = _test(data, x, y, given, options | {"categorical": discrete})
    return strength, pvalue


@_shows_options
def tigramite_ci_test(mask_type: str | None = None, **options: Unpack[_ScreenOptions]) -> Any:
    """A ``cond_ind_test`` for tigramite's ``PCMCI``, whose value is the strength.

    ``mask_type`` is tigramite's own. The variables that its ``data_type`` marks are categories.
    With several in X or Y, the best pair counts, with Bonferroni's correction.
    """
    if (checked := _parse_options(options)[0]).lags or options.get("categorical") is not None:
        name, own = ("lags", "tau_max") if checked.lags else ("categorical", "data_type")
        raise ValueError(f"tigramite_ci_test does not take {name}; give tigramite its {own}")
    _require("tigramite", "series")
    from jaxmrit._api.tigramite import TigramiteTest

    return TigramiteTest(partial(_tigramite_test, options=options), mask_type)


@_shows_options
def sklearn_score(
    X: Any, y: Any, **options: Unpack[_ScreenOptions]
) -> tuple[np.ndarray, np.ndarray]:
    """A score function for ``SelectKBest`` and its kin: (log Bayes factors, p-values).

    For classes coded as numbers, bind ``categorical="other"``, which names y, with ``partial``.
    A column that cannot be tested, such as a constant, scores under all the others. Every
    column gets a score, in order, whatever ``top``.

    >>> import numpy as np, jaxmrit as jm
    >>> X = np.random.default_rng(0).normal(size=(200, 4))
    >>> evidence, pvalues = jm.adapters.sklearn_score(X, X[:, 2] ** 2)
    >>> int(evidence.argmax())
    2
    """
    options.setdefault("pvalue", True)
    options["top"] = options["neighbors"] = None  # the selector chooses, from a score for each
    found = _pairwise(X, y, **options)
    if found.skipped:
        raise ValueError(f"X has columns that cannot be scored: {list(found.skipped)}; drop them")
    if len(found.matrix_labels[1]) != 1:
        raise ValueError("y must be one target, since a selector takes one score for each column")
    # Columns that were named as conditions or as the time have no pair.
    tested, frame = found[found.status == "ok"], _as_frame(X, "data", vector=True)
    scores = np.full(len(frame.names), tested.log_bayes_factor.min(initial=0) - 1)
    pvalues, indices = np.ones(scores.size), [frame.finder.find(name, "X") for name in tested.x]
    scores[indices], pvalues[indices] = tested.log_bayes_factor, tested.pvalue
    return scores, pvalues
