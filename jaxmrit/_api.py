"""The entry points for pairs and for count tables."""

from typing import Any

import numpy as np

from ._conditional.tester import check_feasible, make_tester
from ._data.request import rowwise_request, single_request, table_request
from ._kernel.evidence import table_log_bayes_factor
from ._kernel.scope import kernel_scope
from ._options import Options, parse_options, probability
from ._pairwise_result import PairwiseResult
from ._results import Result, TableResult, make_result, prob_independent
from ._run.devices import Launcher
from ._screen import screen


def independence_test(x: Any, y: Any, given: Any = None, **options: Any) -> Result:
    """Test whether ``x`` and ``y`` are independent, or independent given other columns.

    ``x`` and ``y`` are one-dimensional and of equal length. ``given`` is one such column, a list of
    them, or rows x columns. The options are listed in docs/api.md; the calibrated method gives a
    p-value unless ``pvalue=False``.

    >>> import numpy as np, jaxmrit as jm
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-1, 1, 300)
    >>> result = jm.independence_test(x, x**2 + rng.normal(0, 0.2, 300))
    >>> result.independent, result.pvalue < 1e-10
    (False, True)
    """
    checked, run = parse_options(options, pvalue=True, run=("memory_limit", "devices"))
    request = single_request(x, y, given, options.get("categorical"), checked.nan_policy)
    check_feasible(request.columns, request.given, checked)
    launcher = Launcher.for_one_pair(checked, run.devices, run.memory_limit)
    tester = make_tester(request.columns, request.given, checked, launcher)
    return make_result(tester.detail(0, 1), request.given, checked)


def pairwise(
    data: Any, other: Any = None, *, pairs: Any = None, given: Any = None, **options: Any
) -> PairwiseResult:
    """Test every pair of columns of ``data``: an array, a data frame or a dict of columns.

    With ``other``, each column of ``data`` is tested against each column of ``other``, or against
    one target vector. ``pairs`` lists the pairs to test, by name or position. ``given`` names
    columns of ``data`` to condition on, or holds their values. Pass ``pvalue=True`` for p-values
    and q-values. The options are listed in docs/api.md.

    >>> import numpy as np, jaxmrit as jm
    >>> a, b, noise = np.random.default_rng(0).normal(size=(3, 300))
    >>> best = jm.pairwise({"a": a, "b": b, "c": np.cos(2 * a) + 0.3 * noise}).top(1)
    >>> best.x[0], best.y[0]
    ('a', 'c')
    """
    checked, run = parse_options(options, pvalue=False)
    categorical = options.get("categorical")
    request = table_request(data, other, pairs, given, categorical, checked.nan_policy)
    return screen(request, checked, run)[0]


def rowwise(x: Any, y: Any, **options: Any) -> PairwiseResult:
    """Test row i of ``x`` against row i of ``y``. Both have shape [pairs, observations].

    >>> import numpy as np, jaxmrit as jm
    >>> x, y = np.random.default_rng(0).normal(size=(2, 3, 200))
    >>> y[1] *= x[1]
    >>> jm.rowwise(x, y).independent.tolist()
    [True, False, True]
    """
    checked, run = parse_options(options, pvalue=False)
    request = rowwise_request(x, y, options.get("categorical"), checked.nan_policy)
    return screen(request, checked, run)[0]


def table_test(
    counts: Any, *, prior: float = 0.5, alpha: Any = 1.0, beta: Any = 1.0, gamma: Any = 1.0
) -> TableResult:
    """The exact posterior of independence (Eq. 7) for count tables of shape [..., I, J].

    ``alpha``, ``beta`` and ``gamma`` are the Dirichlet hyperparameters of the rows, the columns and
    the cells: numbers, or arrays of shape [I], [J] and [I, J].

    >>> import jaxmrit as jm
    >>> round(jm.table_test([[1, 0], [0, 1]]).prob_independent, 4)  # 5/14
    0.3571
    """
    options = Options(prior=probability("prior", prior))
    table = _numbers("counts", counts)
    if table.ndim < 2 or 0 in table.shape[-2:]:
        raise ValueError(f"counts must have shape [..., rows, columns], got {table.shape}")
    if (table < 0).any() or (table != np.round(table)).any():
        raise ValueError("counts must be whole numbers of at least 0; pass counts, not shares")
    shapes = table.shape[:-1], (*table.shape[:-2], table.shape[-1]), table.shape
    hypers = map(_hyperparameter, ("alpha", "beta", "gamma"), (alpha, beta, gamma), shapes)
    with kernel_scope():
        evidence = np.asarray(table_log_bayes_factor(table, *hypers))
    fields = prob_independent(evidence, options), evidence, evidence < 1e-12
    return TableResult(*(field.item() if table.ndim == 2 else field for field in fields))


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def _hyperparameter(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = _numbers(name, value)
    if (array <= 0).any():
        raise ValueError(f"{name} must be positive, got {value!r}")
    try:
        return np.broadcast_to(array, shape)
    except ValueError as error:
        raise ValueError(
            f"{name} must be a number or fit shape {shape}, got {array.shape}"
        ) from error
