"""Plain permutation p-values, for the paper's method."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column
from jaxmrit._pvalues.fdr import round_up
from jaxmrit._pvalues.tail import REACH


def pvalue(
    observed: float,
    pair: Sequence[Column],
    statistics: Callable[[list[Column]], np.ndarray],
    options: Options,
) -> float:
    """``statistics([x, y1, y2, ...])`` tests x against each shuffled y."""
    # Sorted first, so that the order of the rows plays no part.
    x, y = (replace(column, stored=np.sort(column.ranks)) for column in pair)
    rng = np.random.default_rng(options.seed)
    at_once = max(2, min(256, 2**22 // y.rows))
    above = 0
    for start in range(0, options.permutations, at_once):
        size = min(at_once, options.permutations - start)
        shuffled = [replace(y, stored=rng.permutation(y.ranks)) for _ in range(size)]
        above += int((statistics([x, *shuffled]) >= observed - REACH).sum())
    return share(above, options)


def share(above: int, options: Options) -> float:
    """The p-value when ``above`` permutations reach the observed statistic."""
    return float(round_up(np.array([(above + 1) / (options.permutations + 1)]))[0])
