from itertools import product

import jax
import numpy as np
import pytest

from jaxmrit._base.options import DEFAULTS
from jaxmrit._data.encode import encode
from jaxmrit._devices.planes import planes
from jaxmrit._kernel.counting.binning import bin_column, tail_thresholds
from jaxmrit._kernel.counting.tables import Planes, count_pairs
from jaxmrit._kernel.scope import kernel_scope
from jaxmrit._kernel.spec import CPU, GPU
from tests.helpers import mixed_table


@pytest.mark.parametrize("rows", [65, 9000])
def test_packed_words_tensor_cores_and_numpy_agree(rng, rows):
    columns = [encode(values, 0) for values in mixed_table(rng, rows, 6).T]
    binned = planes(columns, 32, DEFAULTS)
    under = [c.ranks <= bin_column(c.tally, 31, 32).thresholds[:, None] for c in columns]
    tails = [c.ranks <= tail_thresholds(c.tally)[:, None] for c in columns]
    side = np.arange(6, dtype=np.int32)
    i, j, live = np.tile(side, 6), np.repeat(side, 6), np.ones(36, bool)
    count = jax.jit(count_pairs, static_argnames=("profile", "chunk", "rows"))
    for profile, batch in product((CPU, GPU), ((i, j, live), (side, side, live))):
        with kernel_scope():
            shared = binned, binned, np.int32(-(-rows // 64))
            found = count(shared, batch, profile=profile, chunk=8, rows=False).pairs
        for tables, bits in ((found.table, under), (found.corners, tails)):
            expected = [1.0 * bits[a] @ bits[b].T for a, b in zip(i, j, strict=True)]
            np.testing.assert_array_equal(tables, expected)


@pytest.mark.slow
def test_tensor_cores_count_past_two_to_the_24_on_any_number_of_words():
    """`jaxmrit.core` pads to 16 words, and a float32 sum of them all would be even."""
    words = np.full((1, 2**18 + 16, 1), 2**64 - 1, np.uint64)
    words[0, 0] >>= np.uint64(1)
    binned, first = Planes(words, None, np.ones((1, 1)), None), np.zeros(1, np.int32)
    with kernel_scope():
        shared, batch = (binned, binned, words.size), (first, first, np.ones(1, bool))
        found = count_pairs(shared, batch, profile=GPU, chunk=1, rows=False).pairs.table
    assert found.item() == 64 * words.size - 1
