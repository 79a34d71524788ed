import numpy as np
import pytest

import jaxmrit as jm
from jaxmrit._base.constants import LONG_COLUMN
from jaxmrit._data.ranking import dense_ranks

ROWS = LONG_COLUMN + 7
COLUMNS = {
    "normal": lambda rng: rng.normal(size=ROWS),
    "float32": lambda rng: rng.normal(size=ROWS).astype(np.float32),
    "last bits": lambda rng: -1 + rng.integers(999, size=ROWS) * 2.0**-53,
    "extremes": lambda rng: rng.choice([-np.inf, -1.79e308, -5e-324, 0, 5e-324, np.inf], ROWS),
    "both zeros": lambda rng: rng.normal(size=ROWS).round(),
    "timestamps": lambda rng: 2**62 + rng.integers(ROWS, size=ROWS),
    "unsigned": lambda rng: rng.integers(2**64, size=ROWS, dtype=np.uint64),
    "descending": lambda rng: np.arange(ROWS, dtype=np.int32)[::-1] // 3 - 50,
    "constant": lambda rng: np.zeros(ROWS),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_long_column_is_ranked_as_numpy_ranks_it(rng, kind):
    values = COLUMNS[kind](rng)
    before, (levels, ranks) = values.copy(), np.unique(values, return_inverse=True)
    found = dense_ranks(values)
    assert found[0].dtype == levels.dtype and found[0].tobytes() == levels.tobytes()
    assert (found[1] == ranks).all() and (values == before).all()


def test_a_fault_in_a_column_coded_on_a_thread_is_named(rng):
    table = {"a": rng.normal(size=ROWS), "b": rng.normal(size=ROWS) * 1j, "c": np.arange(ROWS)}
    with pytest.raises(TypeError, match="column 'b' holds complex128"):
        jm.pairwise(table)


@pytest.mark.parametrize("dtype", ["u1", "i8", "f2", "f8"])
@pytest.mark.parametrize("odd", [0, -0.0, 0.5, 99, np.inf])
def test_small_counts_are_ranked_as_by_a_sort(rng, dtype, odd):
    values = np.append(rng.poisson(3, 50) * 2, odd if "f" in dtype else 1).astype(dtype)
    for found, expected in zip(
        dense_ranks(values), np.unique(values, return_inverse=True), strict=True
    ):
        assert found.tobytes() == expected.tobytes()
