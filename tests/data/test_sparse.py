import tracemalloc

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import jaxmrit as jm
from jaxmrit._devices.launcher import Launcher
from tests.helpers import assert_same


@pytest.fixture
def counts(rng):
    table = rng.poisson(0.3, (200, 12)) * rng.choice([1.0, -1], 12)
    table[:, 1] += table[:, 0]
    table[:5, 2], table[:, 3] = np.nan, 0
    return table


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_sparse_equals_dense(counts, kind):
    assert_same(jm.pairwise(kind(counts), pvalue=True), jm.pairwise(counts, pvalue=True))
    assert_same(jm.pairwise(kind(counts), counts[:, 0]), jm.pairwise(counts, counts[:, 0]))
    assert jm.pairwise(kind(counts))[0, 1].counts.sum() == 200


def test_anndata_with_names_layers_and_annotations(counts, rng):
    data = anndata.AnnData(sparse.csr_matrix(counts), layers={"turned": counts[:, ::-1]})
    data.var_names, data.obs["batch"] = list("abcdefghijkl"), rng.choice(["u", "v"], 200)
    frame = pd.DataFrame(counts, columns=data.var_names)
    assert_same(jm.pairwise(data), jm.pairwise(frame))
    assert jm.pairwise(data, layer="turned").top(1).x[0] == "k"
    assert_same(jm.pairwise(data, given="batch"), jm.pairwise(frame, given=data.obs.batch.values))
    with pytest.raises(ValueError, match="did you mean 'turned'"):
        jm.pairwise(data, layer="turnd")
    with pytest.raises(ValueError, match="layer is for AnnData"):
        jm.pairwise(counts, layer="turned")


@pytest.mark.slow
def test_a_sparse_matrix_is_never_dense_as_a_whole(rng, monkeypatch):
    matrix = sparse.random_array((20_000, 400), density=0.005, rng=rng).tocsc().ceil()
    expected = jm.pairwise(matrix, matrix[:, [0]])
    monkeypatch.setattr(Launcher, "column_budget", lambda *_: 2**20)
    tracemalloc.start()
    found = jm.pairwise(matrix, matrix[:, [0]])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same(found, expected)
    assert peak < 4 * 20_000 * 400  # the dense ranks alone
