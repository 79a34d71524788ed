"""Which products of one-variable factors make up the regression basis.

The basis is the leading part of a Matern-like kernel's expansion. It treats all variables alike
and draws nothing at random, so the order of the conditioning columns plays no part.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations, combinations_with_replacement, permutations
from math import comb

import numpy as np

from .._kernel.regression import FACTORS, WAVES

MAX_NUMERIC = 30
_MOST_VARIABLES = 4
_LINEAR, _SQUARE = 1, 2


def _patterns() -> Iterator[tuple[float, tuple[int, ...]]]:
    """The prior scale of each kind of term, and its factors."""
    yield 4.0, (_LINEAR,)
    yield 0.5, (_SQUARE,)
    yield 0.3, (_LINEAR, _LINEAR)
    for size, highest in enumerate((WAVES, 14, 5, 2), start=1):
        for waves in combinations_with_replacement(range(1, highest + 1), size):
            decay = (1 + sum(k * k for k in waves) / 4) ** -1.0
            yield decay * 0.35 ** (size - 1), tuple(_SQUARE + k for k in waves)


@lru_cache(maxsize=MAX_NUMERIC)
def terms(variables: int) -> tuple[np.ndarray, np.ndarray]:
    """``factors[M, 4]`` and ``scales[M]`` for ``regression.decompose``, padded with zero scales."""
    size = {1: 32, 2: 128}.get(variables, 256)
    factors, scales = np.zeros((size, _MOST_VARIABLES), np.int32), np.zeros(size)
    used = 0
    for scale, pattern in sorted(_patterns(), reverse=True):
        orders = sorted(set(permutations(pattern)))
        if used + comb(variables, len(pattern)) * len(orders) > size:
            continue
        for chosen in combinations(range(variables), len(pattern)):
            for order in orders:
                factors[used, : len(pattern)] = np.array(chosen) * FACTORS + order
                scales[used] = scale
                used += 1
    return factors, scales
