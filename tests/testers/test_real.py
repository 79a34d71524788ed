"""A slice of ``python -m benchmarks.shuffled``."""

import numpy as np
import pytest

import jaxmrit as jm
from benchmarks import real, shuffled
from tests.helpers import most

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")]
AMES, CARAVAN = real.KNOWN


@pytest.mark.parametrize(
    ("name", "mode", "count"),
    [
        (AMES, shuffled.plain, 6),
        (CARAVAN, shuffled.within_a_category, 1),
        (CARAVAN, shuffled.differential, 1),
    ],
)
def test_a_shuffled_table_holds_the_level(name, mode, count):
    rows = shuffled.runs(name, mode, count)
    assert rows[:, 0].min() > 1000 and rows[:, 1].min() > 0
    assert not shuffled.is_over(rows).any() and rows[:, -1].sum() <= most(count, 0.01)


def test_the_halves_are_apart_and_large_enough():
    halves = set(real.tuning()), set(real.held_out())
    assert len(halves[0] | halves[1] | set(real.KNOWN)) == 2 * real.HALF + 2 >= 40


def test_a_shuffle_keeps_each_column_and_its_relation_to_the_strata(rng):
    frame = real.read(AMES)[["price", "area", "Street"]]
    codes = frame.Street.factorize()[0]
    found = shuffled.shuffled(frame, rng, within=codes)
    assert found.groupby(codes).price.sum().equals(frame.groupby(codes).price.sum())
    assert abs(found.price.corr(found.area)) < 0.1 < frame.price.corr(frame.area)


def test_ames_keeps_its_discoveries_and_their_numbers_agree():
    found = jm.pairwise(real.read(AMES), pvalue=True)
    hits = found[found.qvalue <= 0.05]
    assert len(hits) >= 2250 and not hits.independent.any() and hits.strength.min() > 0
    one_house = np.isin(hits.x, ["Utilities"]) | np.isin(hits.y, ["Utilities"])
    assert hits.strength[one_house].max() <= 0.3
