"""Random halves of the rows, on which to see how often a finding recurs."""

from collections.abc import Iterator

import numpy as np

from jaxmrit._data.columns import Column


def halves(
    rows: np.ndarray, count: int, seed: int, subjects: Column | None = None
) -> Iterator[np.ndarray]:
    """``count`` ascending halves of ``rows``. Each two in turn share no row, and no subject.

    A bootstrap will not do, since its repeated rows would look related.
    """
    rng, units = np.random.default_rng(seed), rows if subjects is None else subjects.ranks[rows]
    for number in range(count):
        if number % 2 == 0:
            both = np.array_split(rng.permutation(np.unique(units)), 2)
        yield rows[np.isin(units, both[number % 2])]
