"""Arrow, xarray, and frames with unusual names or cells."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import jaxmrit as jm
from tests.helpers import assert_same


@pytest.fixture
def frame(rng):
    kind = rng.choice(np.array(["u", "v", "w", None]), 60)
    return pd.DataFrame({"a": rng.normal(size=60), "b": rng.poisson(3, 60), "kind": kind})


def test_arrow_keeps_names_and_nulls(frame):
    table = pa.Table.from_pandas(frame.astype({"kind": "category"}))
    table = pa.concat_tables([table[:25], table[25:]])
    expected = jm.pairwise(frame)
    for data in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_same(jm.pairwise(data), expected)
    assert jm.independence_test(table["a"], table["kind"]).n == frame["kind"].count() < 60


def test_xarray_keeps_names(frame):
    numbers = frame[["a", "b"]]
    for data in (xr.DataArray(numbers), xr.Dataset.from_dataframe(numbers)):
        assert_same(jm.pairwise(data), jm.pairwise(numbers))


def test_a_tuple_names_one_column(frame):
    names = [("x", "a"), ("x", "b"), ("y", "kind")]
    nested = frame.set_axis(pd.MultiIndex.from_tuples(names), axis=1)
    expected = jm.pairwise(frame, given="kind").log_bayes_factor
    for given in (names[2], [names[2]]):
        found = jm.pairwise(nested, given=given)
        assert (found.x[0], found.log_bayes_factor) == (names[0], expected)


def test_a_column_of_lists_is_skipped(frame):
    with pytest.warns(jm.JaxmritWarning, match="'tags': it holds lists"):
        found = jm.pairwise(frame.assign(tags=[[k] * (k % 3) for k in range(60)]))
    assert_same(found, jm.pairwise(frame))
