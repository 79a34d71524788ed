import datetime
from decimal import Decimal

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxmrit as jm
from tests.helpers import assert_same, mixed_table

RANKS = np.random.default_rng(2).permutation(60)
PARTNER = np.abs(RANKS - 30) + np.random.default_rng(3).normal(0, 5, 60)
HOLES = np.arange(60) % 7 == 0


def _test(x, y=PARTNER, **options):
    return jm.independence_test(x, y, pvalue=False, **options)


def _with_holes(values):
    return [None if hole else value for hole, value in zip(HOLES, values, strict=True)]


@pytest.mark.parametrize(
    "x",
    [
        RANKS.tolist(),
        RANKS.astype(np.uint8),
        RANKS + 2**62,
        RANKS.astype(np.uint64) + np.uint64(2**63),
        [int(k) + 10**30 for k in RANKS],
        [Decimal(int(k)) / 7 for k in RANKS],
        np.where(RANKS == 0, -np.inf, np.where(RANKS == 59, np.inf, RANKS)),
        RANKS + np.datetime64("2024-01-01T00:00:00.000000000"),
        RANKS.astype("timedelta64[s]"),
        [datetime.date(2024, 1, 1) + datetime.timedelta(int(k)) for k in RANKS],
        pd.Series(pd.to_datetime(RANKS, unit="h", utc=True)).dt.tz_convert("Asia/Tokyo"),
        pd.Series(pd.period_range("2020-01", periods=60, freq="M")[RANKS]),
        pd.Categorical.from_codes(RANKS, [f"level {99 - k}" for k in range(60)], ordered=True),
        pl.Series([f"v{99 - k}" for k in RANKS], dtype=pl.Enum([f"v{99 - k}" for k in range(60)])),
        pd.Series(RANKS + np.datetime64("2024-01-01")).dt.date.astype("date32[pyarrow]"),
        jnp.asarray(RANKS, jnp.bfloat16),
        RANKS[:, None],
    ],
    ids=lambda x: f"{type(x).__name__}-{getattr(x, 'dtype', '')}"[:30],
)
def test_only_the_order_matters(x):
    found, expected = _test(x), _test(RANKS)
    assert found.log_bayes_factor == expected.log_bayes_factor
    np.testing.assert_array_equal(found.counts, expected.counts)


@pytest.mark.parametrize(
    "x",
    [
        np.where(HOLES, np.nan, RANKS),
        np.ma.array(RANKS, mask=HOLES),
        _with_holes(RANKS.tolist()),
        pd.Series(_with_holes((RANKS + 2**62).tolist()), dtype="Int64"),
        pd.Series(_with_holes(RANKS.tolist()), dtype="int64[pyarrow]"),
        pd.Series(_with_holes(RANKS / 2), dtype="Float64"),
        pd.Series(pd.to_datetime(_with_holes(RANKS.tolist()), unit="D")),
        pl.Series(_with_holes((RANKS + 2**62).tolist())),
        pl.Series(np.where(HOLES, np.nan, RANKS)),
    ],
    ids=lambda x: f"{type(x).__name__}-{getattr(x, 'dtype', '')}"[:30],
)
def test_every_spelling_of_a_missing_value_drops_its_row(x):
    found, dropped = _test(x), _test(RANKS[~HOLES], PARTNER[~HOLES])
    assert found.log_bayes_factor == _test(np.where(HOLES, np.nan, RANKS)).log_bayes_factor
    assert found.n == found.counts.sum() == dropped.n
    # Only the boundaries differ: they are those of the whole columns.
    assert found.log_bayes_factor == pytest.approx(dropped.log_bayes_factor, rel=0.1)
    paper = _test(x, method="paper", candidates=7, max_steps=1)
    assert paper.n == dropped.n


def test_booleans():
    flags = RANKS > 40
    expected = _test(1.0 * flags).log_bayes_factor
    assert _test(flags).log_bayes_factor == expected
    assert _test(pd.Series(flags, dtype="boolean")).log_bayes_factor == expected


def test_edges_are_in_the_datas_units():
    start = np.datetime64("2024-01-01")
    edges = _test(RANKS + start).x_edges
    np.testing.assert_array_equal((edges - start) / np.timedelta64(1, "D"), _test(RANKS).x_edges)
    assert np.isfinite(_test(np.where(RANKS > 40, np.inf, -np.inf)).x_edges).all()


def test_containers_agree_and_keep_names(rng):
    table = mixed_table(rng, columns=7)
    named = dict(zip("abcdefg", table.T, strict=True))
    expected = jm.pairwise(named)
    assert (expected.x[0], expected.y[0]) == ("a", "b")
    assert_same(jm.pairwise(pd.DataFrame(named)), expected)
    assert_same(jm.pairwise(pl.DataFrame(named)), expected)
    assert_same(jm.pairwise(pd.DataFrame(named).to_records(index=False)), expected)
    for plain in (table.tolist(), np.ma.masked_invalid(table), np.asfortranarray(table)):
        np.testing.assert_array_equal(
            jm.pairwise(plain).log_bayes_factor, expected.log_bayes_factor
        )


def test_untestable_pairs_disturb_no_other(rng):
    a, b = rng.normal(size=(2, 50))
    result = jm.pairwise({"a": a, "b": b, "flat": a * 0, "empty": a * np.nan}, pvalue=True)
    assert (
        result.status.tolist()
        == ["ok", "constant", "too_few_rows", "constant"] + ["too_few_rows"] * 2
    )
    assert result.log_bayes_factor[0] == pytest.approx(_test(a, b).log_bayes_factor)
    flat, empty = result["a", "flat"], result["a", "empty"]
    assert (flat.log_bayes_factor, flat.pvalue, flat.independent) == (0, 1, True)
    assert np.isnan([empty.log_bayes_factor, empty.pvalue, result.qvalue[2]]).all()
    assert (empty.n, empty.independent) == (0, False)


def test_nan_policies(rng):
    table = mixed_table(rng, columns=6)
    result = jm.pairwise(table, nan_policy="propagate")
    touched = (result.x == 4) | (result.y == 4)
    assert (result.status[touched] == "missing_values").all()
    assert (np.isnan(result.log_bayes_factor) == touched).all()
    with pytest.raises(ValueError, match="column 4 of data has missing values"):
        jm.pairwise(table, nan_policy="raise")


@pytest.mark.slow
@pytest.mark.parametrize("levels", [4, 40])
def test_renaming_levels_changes_nothing(rng, levels):
    codes = rng.integers(levels, size=400)
    y = (codes % 2) + rng.normal(size=400)
    renamed = rng.permutation(levels)[codes]
    expected = jm.independence_test(codes, y, categorical="x")
    assert expected.counts.shape[0] == levels
    assert expected.pvalue < 0.01
    for found in (
        jm.independence_test(renamed, y, categorical=[0]),
        jm.independence_test([f"group {k}" for k in renamed], y),
        jm.independence_test(y, pd.Categorical(renamed)),
    ):
        assert found.log_bayes_factor == pytest.approx(expected.log_bayes_factor)
        assert found.pvalue == expected.pvalue


def test_a_categorical_position_refers_to_data_alone():
    data, other = np.column_stack([RANKS % 3, RANKS]), np.column_stack([PARTNER, RANKS])
    result = jm.pairwise(data, other, categorical=[0])
    assert (len(result), result[0].x_levels is None, result[0].y_levels) == (4, False, None)


def test_an_id_column_is_skipped_in_a_table_and_refused_by_name():
    table = {"id": [f"s{k}" for k in RANKS], "a": RANKS, "b": PARTNER}
    with pytest.warns(jm.JaxmritWarning, match="'id'.*looks like an ID"):
        result = jm.pairwise(table)
    assert (len(result), list(result.skipped)) == (1, ["id"])
    for call in (
        lambda: jm.pairwise(table, pairs=[("id", "a")]),
        lambda: jm.pairwise(table, given="id"),
        lambda: jm.joint_test(table),
        lambda: _test(table["id"]),
    ):
        with pytest.raises(ValueError, match="looks like an ID"):
            call()


TABLE = {"alpha": RANKS, "beta": PARTNER}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: _test(RANKS[:9]), "x has 9 rows but y has 60"),
        (lambda: _test(np.zeros((60, 2))), "x must be one-dimensional"),
        (lambda: _test([1], [2]), "at least 3 rows"),
        (lambda: _test(RANKS * 1j), "complex"),
        (lambda: _test([*RANKS[1:], "oops"]), "'oops'"),
        (lambda: _test([*map(str, RANKS[1:]), "oops"]), "numbers as text, and also 'oops'"),
        (lambda: _test(pd.Series(RANKS, RANKS), pd.Series(PARTNER)), "different indexes"),
        (lambda: jm.pairwise(pd.DataFrame(TABLE), pd.Series(RANKS, RANKS)), "different indexes"),
        (lambda: jm.independence_test(RANKS, PARTNER, RANKS[:5]), "given has 5"),
        (lambda: jm.pairwise(RANKS), "data must be two-dimensional"),
        (lambda: jm.pairwise({"a": RANKS}), "at least two columns"),
        (lambda: jm.pairwise([[1, 2], [3]]), "unequal lengths"),
        (lambda: jm.pairwise(pd.DataFrame([[1, 2]] * 5, columns=["a", "a"])), "named 'a'"),
        (lambda: jm.pairwise(TABLE, pairs=[("alpha", "betta")]), "did you mean 'beta'"),
        (lambda: jm.pairwise(TABLE, pairs=[(0, 2)]), "positions run from 0 to 1"),
        (lambda: jm.pairwise(TABLE, pairs=["alpha", "beta"]), "pairs must list pairs"),
        (lambda: jm.pairwise(TABLE, given="gamma"), "given: unknown column"),
        (lambda: jm.pairwise(TABLE, categorical=["gamma"]), "categorical: unknown column"),
        (lambda: jm.rowwise(np.zeros((2, 9)), np.zeros((3, 9))), "same shape"),
        (lambda: _test(RANKS, methd="paper"), "did you mean 'method'"),
        (
            lambda: _test(*np.tile(np.arange(10**5), (2, 1)), method="paper"),
            "4,096.*candidates=255",
        ),
        (lambda: _test(*np.tile(np.arange(10**6), (2, 1)), engine="dense"), "engine='factored'"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "best"),
        ("prior", 0),
        ("prior", float("nan")),
        ("candidates", 0),
        ("candidates", 2.5),
        ("max_steps", True),
        ("tol", -1),
        ("engine", 3),
        ("pvalue", "yes"),
        ("seed", -1),
        ("nan_policy", "drop"),
        ("top", 0),
        ("memory_limit", "lots"),
        ("memory_limit", 100),
        ("devices", 999),
        ("client", "localhost"),
        ("fdr_method", "holm"),
    ],
)
def test_options_out_of_range(name, value):
    with pytest.raises(ValueError, match=name):
        jm.pairwise(TABLE, **{name: value})
