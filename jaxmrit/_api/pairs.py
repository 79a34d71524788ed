"""The entry points for pairs."""

from collections.abc import Mapping
from typing import Any, Unpack

from jaxmrit._base.constants import DEFAULT_FDR
from jaxmrit._base.errors import kept_notes
from jaxmrit._base.options import (
    DeviceOptions,
    Options,
    RunOptions,
    ScreenOptions,
    parse_options,
    shows_options,
)
from jaxmrit._data.coding import Coding
from jaxmrit._data.request import Request, rowwise_request, single_request, table_request
from jaxmrit._devices.launcher import Launcher, Placement
from jaxmrit._files.provenance import Provenance
from jaxmrit._results.origin import Account, Origin
from jaxmrit._results.pairwise import PairwiseResult, result_of
from jaxmrit._results.single import Result, make_result
from jaxmrit._screening.gather import screen
from jaxmrit._testers.factory import check_feasible, make_tester
from jaxmrit._testers.notes import note_confounded, note_depth, note_serial


@shows_options
def independence_test(
    x: Any, y: Any, given: Any = None, **options: Unpack[DeviceOptions]
) -> Result:
    """Test whether ``x`` and ``y`` are independent, or independent given other columns.

    ``x`` and ``y`` are one-dimensional and of equal length. ``given`` is one such column, a list of
    them, or rows x columns. The calibrated method gives a p-value unless ``pvalue=False``.

    >>> import numpy as np, jaxmrit as jm
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-1, 1, 300)
    >>> result = jm.independence_test(x, x**2 + rng.normal(0, 0.2, 300))
    >>> result.independent, result.pvalue < 1e-10
    (False, True)
    """
    return one_pair(x, y, given, options)


def one_pair(
    x: Any, y: Any, given: Any, options: Mapping[str, Any], hurried: bool = False
) -> Result:
    checked, run = parse_options(options, DeviceOptions, pvalue=True)
    request = single_request(x, y, given, Coding.of(options))
    check_feasible(request.columns, request.given, checked)
    launcher = Launcher(run.devices, run.memory_limit, hurried)
    tester = make_tester(request.columns, request.given, checked, launcher)
    result = make_result(tester.detail(0, 1), request.given, checked)
    note_serial(request, checked)
    note_confounded(result.confounded, 1, result.log_bayes_factor)
    return result


@shows_options
def pairwise(
    data: Any,
    other: Any = None,
    *,
    pairs: Any = None,
    given: Any = None,
    layer: str | None = None,
    depth: bool = False,
    **options: Unpack[ScreenOptions],
) -> PairwiseResult:
    """Test every pair of columns of ``data``: an array, sparse or not, a frame, a dict or AnnData.

    With ``other``, each column of ``data`` is tested against each column of ``other``, or against
    one target vector. ``pairs`` lists the pairs to test, by name or position. ``given`` names
    columns of ``data`` to condition on, or holds their values. Pass ``pvalue=True`` for p-values
    and q-values. ``layer`` picks a layer of an AnnData. For a table of counts, ``depth=True`` tests
    given each row's total over ``data``. On a wide table, pass ``neighbors=10``, and see the
    result's ``directness``, ``modules`` and ``report``.

    >>> import numpy as np, jaxmrit as jm
    >>> a, b, noise = np.random.default_rng(0).normal(size=(3, 300))
    >>> best = jm.pairwise({"a": a, "b": b, "c": np.cos(2 * a) + 0.3 * noise}).top(1)
    >>> best.x[0], best.y[0]
    ('a', 'c')
    """
    checked, run = parse_options(options)
    with kept_notes() as notes:
        chosen = {"other": other, "pairs": pairs, "given": given, "layer": layer, "depth": depth}
        request = table_request(data, Coding.of(options), **chosen)
        note_depth(request)
    read = Provenance.of(data)
    return screened(request, checked, run, read._replace(notes=read.notes + notes))


@shows_options
def rowwise(x: Any, y: Any, **options: Unpack[ScreenOptions]) -> PairwiseResult:
    """Test row i of ``x`` against row i of ``y``. Both have shape [pairs, observations].

    >>> import numpy as np, jaxmrit as jm
    >>> x, y = np.random.default_rng(0).normal(size=(2, 3, 200))
    >>> y[1] *= x[1]
    >>> jm.rowwise(x, y).independent.tolist()
    [True, False, True]
    """
    checked, run = parse_options(options)
    with kept_notes() as notes:
        request = rowwise_request(x, y, Coding.of(options))
    return screened(request, checked, run, Provenance(notes, None, []))


def screened(
    request: Request, options: Options, run: RunOptions, read: Provenance
) -> PairwiseResult:
    with kept_notes() as notes:
        found = screen(request, options, run)
    origin = Origin(request, options, Placement.of(run))
    origin.account = Account.of(found, DEFAULT_FDR, read.notes + notes, read.source, read.left_out)
    return result_of(found, origin, found.records)
