"""Which products of one-variable factors make up the regression bases.

A basis is the leading part of a kernel's expansion. It treats all variables alike and draws nothing
at random, so the order of the conditioning columns plays no part.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations, combinations_with_replacement, permutations
from math import comb

import numpy as np

from jaxmrit._kernel.regression.ridge import FACTORS, LINEAR_SCALE, SQUARE_SCALE, WAVES, wave_scale

# Tuned against benchmarks/conditional.py.
MAX_NUMERIC = 30  # numeric conditions in one ridge regression
_LINEAR, _SQUARE, PRODUCT_SCALE = 1, 2, 0.3  # indices of z and z^2 - 1; prior scale of z_a z_b
_Basis = tuple[np.ndarray, np.ndarray]  # each term's factors, and its prior scale


def _patterns() -> Iterator[tuple[float, tuple[int, ...]]]:
    """The prior scale of each kind of term, and its factors."""
    yield LINEAR_SCALE, (_LINEAR,)
    yield SQUARE_SCALE, (_SQUARE,)
    yield PRODUCT_SCALE, (_LINEAR, _LINEAR)
    for size, highest in enumerate((WAVES, 14, 5, 2), start=1):
        for waves in combinations_with_replacement(range(1, highest + 1), size):
            yield wave_scale(*waves), tuple(_SQUARE + k for k in waves)


def _basis(variables: int, size: int, most_variables: int) -> _Basis:
    factors, scales = np.zeros((size, max(most_variables, 2)), np.int32), np.zeros(size)
    used = 0
    for scale, pattern in sorted(_patterns(), reverse=True):
        orders = sorted(set(permutations(pattern)))
        plain = pattern == (_LINEAR, _LINEAR) and 1 < variables <= 6  # every basis has these
        if (len(pattern) > most_variables and not plain) or (
            used + comb(variables, len(pattern)) * len(orders) > size
        ):
            continue
        for chosen in combinations(range(variables), len(pattern)):
            for order in orders:
                factors[used, : len(pattern)] = np.array(chosen) * FACTORS + order
                scales[used] = scale
                used += 1
    return factors, scales


@lru_cache(maxsize=MAX_NUMERIC + 1)
def bases(variables: int, width: int) -> tuple[_Basis, ...]:
    """Two bases: one with interactions, for normal scores, and a mostly additive one, for raw.

    All those for conditions that are padded to one ``width`` have one shape.
    """
    if width == 1:
        return (_basis(1, FACTORS - 1, 1),) * 2
    return _basis(variables, 128, 4), _basis(variables, 72 if width <= 6 else 240, 1)
