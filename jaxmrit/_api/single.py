"""The entry point for one pair."""

from typing import Any, Unpack

from jaxmrit._base.options import DeviceOptions, Options, RunOptions, parse_options, shows_options
from jaxmrit._data.coding import Coding
from jaxmrit._data.request import Request, single_request
from jaxmrit._devices.launcher import Launcher, Placement
from jaxmrit._results.interval import Question
from jaxmrit._results.single import Result, make_result
from jaxmrit._testers.factory import check_feasible, make_tester
from jaxmrit._testers.notes import note_confounded, note_serial


@shows_options
def independence_test(
    x: Any, y: Any, given: Any = None, **options: Unpack[DeviceOptions]
) -> Result:
    """Test whether ``x`` and ``y`` are independent, or independent given other columns.

    ``x`` and ``y`` are one-dimensional and of equal length. ``given`` is one such column, a list of
    them, or rows x columns. The calibrated method gives a p-value unless ``pvalue=False``.

    The Bayes factor of a grid is that of `table_test`. The test of Margaritis and Thrun (2001)
    averages it over grids, and the calibrated method adds smooth terms: see docs/method.md.

    >>> import numpy as np, jaxmrit as jm
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-1, 1, 300)
    >>> result = jm.independence_test(x, x**2 + rng.normal(0, 0.2, 300))
    >>> result.independent, result.pvalue < 1e-10
    (False, True)
    """
    checked, run = parse_options(options, DeviceOptions, pvalue=True)
    request = single_request(x, y, given, Coding.of(options))
    return tested(request, checked, run)


def tested(request: Request, checked: Options, run: RunOptions) -> Result:
    """The test of a request's one pair."""
    check_feasible(request.columns, request.given, checked)
    launcher = Launcher.of(run, pairs=1)
    tester = make_tester(request.columns, request.given, checked, launcher)
    question = Question(request.columns, request.given, checked, Placement.of(run))
    result = make_result(tester.detail(0, 1), question)
    note_serial(request, checked)
    note_confounded(result.confounded, 1, result.log_bayes_factor)
    return result
