"""Which columns share kernels.

A large request gets kernels that fit each kind of column. Those take longer to compile than a small
request takes to run, so all its pairs go through one set.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmrit._base.options import MAX_CANDIDATES, Options
from jaxmrit._data.columns import Column
from jaxmrit._kernel.spec import WIDTH, Spec
from jaxmrit._pvalues import fitted

# Tuned against benchmarks/speed.py.
BINS = np.array([8, 16, WIDTH, 128, 256, 512, 1024, 2048, MAX_CANDIDATES + 1])
"""The numbers of bins that an axis of a count table is padded to. Each is another compile."""
_FEW_PAIRS, _FEW_MIXED_PAIRS = 64, 5000
"""The most pairs in a small request: with one kind of column, and with several."""
_MANY_NARROW = 48
"""From this many columns with few levels, their narrow tables repay another compile."""
_MANY_COMPLETE, _MANY_BESIDE_GAPS = 64, 256
"""From this many columns with no gaps, working out each one's statistics once repays its compile.
It takes more where columns with gaps need kernels of the same width too."""
_MAX_DENSE = 2**28  # the limit on rows x bins x intervals for engine="dense"


def bins_needed(columns: Sequence[Column], options: Options) -> np.ndarray:
    """The padded number of bins of each column. Refuses a request that could not finish."""
    limit = options.most_candidates + 1
    needed = [c.levels.size if c.unordered else min(c.levels.size, limit) for c in columns]
    if max(needed) > BINS[-1]:
        column = columns[int(np.argmax(needed))]
        raise ValueError(
            f"column {column.name!r} has {column.levels.size:,} distinct values, and "
            f"candidates='all' is limited to {BINS[-1]:,}; pass a number, such as candidates=255"
        )
    bins, ordered = BINS[np.searchsorted(BINS, needed)], [not c.unordered for c in columns]
    narrow = (bins == BINS[0]) & (np.sum(ordered & (bins == BINS[0])) >= _MANY_NARROW)
    bins = np.where(ordered & ~narrow, np.maximum(bins, WIDTH), bins)
    steps = Spec(options.rules, max_steps=options.max_steps).steps
    intervals = int(bins[~np.array(ordered)].max(initial=steps + 1))
    most_rows = _MAX_DENSE // (max(int(bins.max()), WIDTH) * intervals)
    if options.engine == "dense" and columns[0].rows > most_rows:
        raise ValueError(
            f"engine='dense' is limited to {most_rows:,} rows with these candidates, got "
            f"{columns[0].rows:,}; engine='factored' gives the same numbers"
        )
    return bins


class Kind(NamedTuple):
    """What the columns that share kernels have in common."""

    bins: int
    unordered: bool
    described: bool
    """Whether their margin statistics are computed once, for tiles, rather than for each pair."""


class Kinds(NamedTuple):
    kinds: list[Kind]
    of_column: np.ndarray
    """The index of each column's kind."""
    small: bool
    """Whether the request takes small batches, whose results include the grids."""


def takes_any_kinds(options: Options) -> bool:
    """Whether a small request can use `Spec.any_kinds`. A simulated null needs them apart."""
    plain = not options.rules.weighs_spacing and options.engine == "factored"
    return plain and (fitted.covers(options) or not options.pvalue)


def kinds_of(
    columns: Sequence[Column], options: Options, pairs: int, small: bool | None = None
) -> Kinds:
    """The kinds in a request for this many ``pairs``. ``small`` overrules that number."""
    widths = bins_needed(columns, options).tolist()
    keys = [Kind(bins, c.unordered, c.complete) for bins, c in zip(widths, columns, strict=True)]
    sizes, shared = Counter(keys), takes_any_kinds(options)

    def fitting(key: Kind) -> Kind:
        gaps = sizes[key._replace(described=False)]
        suits = key.bins <= WIDTH and not options.rules.weighs_spacing
        many = sizes[key] >= (_MANY_BESIDE_GAPS if gaps else _MANY_COMPLETE)
        return key._replace(described=key.described and suits and many)

    found = {key: fitting(key) for key in sizes}
    if small is None:
        small = pairs <= (_FEW_MIXED_PAIRS if shared and len({*found.values()}) > 1 else _FEW_PAIRS)
    for key in found if small else ():
        widest = max(each.bins for each in sizes if each.unordered == key.unordered)
        bins = WIDTH if key.bins <= WIDTH else widest
        found[key] = Kind(bins if shared else key.bins, key.unordered, described=False)
    kinds = sorted(set(found.values()))
    return Kinds(kinds, np.array([kinds.index(found[key]) for key in keys]), small)
