"""The entry points for many pairs."""

from typing import Any, Unpack

from jaxmrit._base.errors import kept_notes
from jaxmrit._base.options import ScreenOptions, parse_options, shows_options
from jaxmrit._data.adjustments import Adjustments, Tables
from jaxmrit._data.coding import Coding
from jaxmrit._data.request import rowwise_request, table_request
from jaxmrit._files.provenance import Provenance
from jaxmrit._pairwise.result import PairwiseResult
from jaxmrit._results.kept import screened
from jaxmrit._screening.checkpoint import coding_for
from jaxmrit._testers.count_notes import note_counts


@shows_options
def pairwise(
    data: Any,
    other: Any = None,
    *,
    pairs: Any = None,
    given: Any = None,
    layer: str | None = None,
    depth: Tables = False,
    compositional: Tables = False,
    min_present: float | None = None,
    factors: int = 0,
    **options: Unpack[ScreenOptions],
) -> PairwiseResult:
    """Test every pair of columns of ``data``: an array, sparse or not, a frame, a dict or AnnData.

    With ``other``, each column of ``data`` is tested against each column of ``other``, or against
    one target vector. ``pairs`` lists the pairs to test, by name or position. ``given`` names
    columns of ``data`` to condition on, or holds their values. Pass ``pvalue=True`` for p-values
    and q-values. ``layer`` picks a layer of an AnnData. On a wide table, pass ``neighbors=10``,
    and see the result's ``directness``, ``modules`` and ``report``. A pair's p-value does not
    depend on which other pairs are tested.

    For a table of counts, ``depth=True`` tests given each row's total over ``data``. If a few
    columns dominate it, or the values are shares, ``compositional=True`` tests given the scale that
    a row's values have in common. Each may also be ``"other"`` or ``"both"``. ``min_present`` drops
    the columns that have a value other than 0 in under that share, or number, of the rows.
    ``factors=k`` adds the first k hidden factors of all the columns to the conditions.

    >>> import numpy as np, jaxmrit as jm
    >>> a, b, noise = np.random.default_rng(0).normal(size=(3, 300))
    >>> best = jm.pairwise({"a": a, "b": b, "c": np.cos(2 * a) + 0.3 * noise}).top(1)
    >>> best.x[0], best.y[0]
    ('a', 'c')
    """
    checked, run = parse_options(options)
    with kept_notes() as notes:
        chosen = {"other": other, "pairs": pairs, "given": given, "layer": layer}
        adjustments = Adjustments.of(depth, compositional, min_present, factors)
        request = table_request(data, coding_for(options), adjustments=adjustments, **chosen)
        note_counts(request)
    return PairwiseResult(screened(request, checked, run, Provenance.of(data).noted(notes)))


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
    return PairwiseResult(screened(request, checked, run, Provenance(notes, None, [])))
