"""Random halves of the rows, on which to see how often a finding recurs."""

from collections.abc import Iterator

import numpy as np


def halves(rows: np.ndarray, count: int, seed: int) -> Iterator[np.ndarray]:
    """``count`` ascending halves of ``rows``. Each two in turn share no row.

    A bootstrap will not do, since its repeated rows would look related.
    """
    rng = np.random.default_rng(seed)
    for number in range(count):
        if number % 2 == 0:
            both = np.array_split(rng.permutation(rows), 2)
        yield np.sort(both[number % 2])
