import numpy as np
import pytest
from scipy.stats import hypergeom

import jaxmrit as jm
from benchmarks import models
from tests.helpers import most


def _regions(x, y, given=None, **settings):
    return jm.independence_test(x, y, given).regions(**settings)


@pytest.mark.parametrize("kind", ["continuous", "count", "rare-binary"])
def test_independent_columns_have_none(rng, kind):
    pairs = models.column(kind, (40, 2, 150), rng)
    assert sum(bool(_regions(*pair, alpha=0.2)) for pair in pairs) <= most(40, 0.2)


def test_a_patch_is_found_with_its_rows_in_the_datas_units(rng):
    x, y = rng.uniform(0, 10, (2, 5000))
    x[100:200], y[100:200] = rng.uniform(0, 0.7, (2, 100)) + np.array([[3], [6]])
    x[:50] = np.nan
    first, *others = found = _regions(x, y)
    inside = (first.x[0] <= x) & (x <= first.x[1]) & (first.y[0] <= y) & (y <= first.y[1])
    assert first.crowded and first.pvalue < 1e-10
    assert first.rows.tolist() == np.flatnonzero(inside).tolist()
    assert first.observed == inside.sum() < 200 and inside[100:200].sum() > 70
    sides = [
        ((low <= v) & (v <= high))[50:].sum() for v, (low, high) in ((x, first.x), (y, first.y))
    ]
    assert first.expected == pytest.approx(sides[0] * sides[1] / 4950)
    assert first.pvalue > hypergeom.sf(first.observed - 1, 4950, *sides)
    assert not any(np.intersect1d(first.rows, other.rows).size for other in others)
    assert "crowded" in repr(found)


def test_rare_rows_and_a_hole(rng):
    x, y = models.extreme_rows(1, 10_000, 10, rng)[:, 0]
    assert set(range(10)) <= set(_regions(x, y)[0].rows)
    x, y = rng.uniform(-1, 1, (2, 2000))
    kept = np.hypot(x, y) > 0.35
    hole = _regions(x[kept], y[kept])[0]
    assert not hole.crowded and hole.x[0] < 0 < hole.x[1] and hole.y[0] < 0 < hole.y[1]


def test_levels_and_dates_stay_as_they_are(rng):
    labels = rng.choice(["<b>", "c", "d", "e"], 400)
    days = np.where(labels == "<b>", rng.integers(10, size=400), rng.integers(90, size=400))
    found = _regions(labels, np.datetime64("2024-01-01") + days)
    assert found[0].x == ("<b>",) and found[0].y[0] == np.datetime64("2024-01-01")
    assert "&lt;b&gt;" in found._repr_html_() and "<b>" not in found._repr_html_()


def test_an_untested_pair_has_none_and_limits_are_checked():
    x = np.arange(200.0)
    assert _regions(x, 0 * x) == _regions(x, np.nan * x) == []
    assert len(_regions(x, x, most=2)) == 2
    with pytest.raises(ValueError, match="alpha"):
        _regions(x, x, alpha=5)
