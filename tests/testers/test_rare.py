"""Unrelated columns with rare levels, rare events and little overlap, as real tables have them."""

import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from tests.helpers import most

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")]
ROWS = 1000


def uneven(rng):
    """One common level, and four others of 1 to 50 rows, in any order."""
    sizes = np.round(50 ** rng.random(4)).astype(int)
    return rng.permutation(np.repeat(rng.permutation(5), [*sizes, ROWS - sizes.sum()]))


def rare_table(rng, columns=72):
    kinds = [
        lambda: uneven(rng),
        lambda: pd.Categorical(uneven(rng)),
        lambda: rng.permutation(ROWS) < 30 ** rng.random() + 0.5,
        lambda: (rng.random(ROWS) < 0.02) * rng.normal(size=ROWS),
        lambda: np.where(rng.random(ROWS) < 0.04, uneven(rng) + rng.integers(2, size=ROWS), np.nan),
        lambda: rng.normal(size=ROWS),
    ]
    return pd.DataFrame({f"c{k}": kinds[k % len(kinds)]() for k in range(columns)})


def assert_level(results):
    pvalues = np.concatenate([each.pvalue[each.status == "ok"] for each in results])
    assert pvalues.size > 5000 and (pvalues <= 0.05).mean() > 0.005
    for level in (0.01, 1e-3, 1e-4, 1e-6):
        assert (pvalues <= level).sum() <= most(pvalues.size, 1.2 * level)


def test_plain_tests_hold_the_level(rng):
    assert_level(jm.pairwise(rare_table(rng), pvalue=True) for _ in range(12))


def test_so_do_categories_that_share_hardly_more_rows_than_levels(rng):
    labels = np.array([f"level {k}" for k in range(25)], object)[rng.integers(25, size=(150, 40))]
    labels[rng.random(labels.shape) < 0.6] = None
    table = pd.DataFrame(labels).astype("category")
    found = jm.pairwise(table, pvalue=True)
    for level in (0.05, 0.001):
        assert (found.pvalue <= level).sum() <= most(len(found), level)


def lone_levels(rows, count, start):
    """One common level, and ``count`` others of one row each, from the row ``start`` on."""
    return pd.Categorical(np.roll(np.maximum(count - np.arange(rows), 0), start))


@pytest.mark.parametrize("null", ["fitted", "simulated"])
def test_one_coincidence_is_no_rarer_than_it_is(null):
    """Some two of the lone rows meet in 7 x 7 of 20,000 shuffles."""
    x, y = lone_levels(20_000, 7, 0), lone_levels(20_000, 7, 6)
    assert jm.independence_test(x, y, null=null).pvalue >= 49 / 20_000
    assert jm.independence_test(x, x, null=null).pvalue < 1e-12


def test_nor_is_it_among_several_columns():
    x, y, z = (lone_levels(20_000, 7, start) for start in (0, 6, 100))
    assert jm.joint_test({"x": x, "y": y, "z": z}).pvalue >= 3 * 49 / 20_000
    events = {k: np.roll(np.arange(20_000) < 8, shift) for k, shift in enumerate((0, 3, 100))}
    assert jm.joint_test(events).pvalue < 1e-10


GIVEN = {
    "a category": lambda rng: pd.Categorical(rng.geometric(0.12, ROWS)),
    "a number": lambda rng: rng.lognormal(size=ROWS),
    "both": lambda rng: pd.DataFrame(
        {"k": pd.Categorical(rng.integers(20, size=ROWS)), "z": rng.lognormal(size=ROWS)}
    ),
}


@pytest.mark.parametrize("given", GIVEN)
def test_conditional_tests_hold_the_level(rng, given):
    assert_level(jm.pairwise(rare_table(rng), given=GIVEN[given](rng), pvalue=True) for _ in "abcd")


def test_rare_events_that_do_go_together_are_found(rng):
    rows = rng.permutation(ROWS)
    for given in GIVEN.values():
        assert jm.independence_test(rows < 12, (rows > 5) & (rows < 20), given(rng)).pvalue < 1e-3


@pytest.mark.parametrize("levels", [None, 12])
def test_gaps_that_follow_the_other_column_make_no_relation(rng, levels):
    x, y, z = rng.normal(size=(3, ROWS))
    x, y = np.where(y > 0, x, np.nan), np.where(x > 0, y, np.nan)
    x = pd.qcut(x, levels).as_unordered() if levels else x
    assert jm.independence_test(x, y, z).pvalue > 0.01
