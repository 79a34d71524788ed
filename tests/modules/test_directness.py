import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri
from scipy.stats import rankdata
from sklearn.metrics import average_precision_score

import jaxmrit as jm
from benchmarks import planted
from jaxmrit._modules import features
from tests.helpers import mixed_table


def by_pair(result):
    ends = map(frozenset, zip(result.x, result.y, strict=True))
    return dict(zip(ends, result.directness().tolist(), strict=True))


def defined_shares(frame):
    """docs/method.md, with the whole covariance and its inverse."""
    blocks = []
    for _, column in frame.items():
        if column.dtype == "category":
            raw, weights = pd.get_dummies(column, drop_first=True).to_numpy(float), 1
        else:
            u = (rankdata(column) - 0.5) / len(frame)
            z, waves = ndtri(u), np.cos(np.pi * np.outer(u, [3, 4, 5]))
            raw = np.column_stack([z, (u - 0.5) ** 2, waves[:, :2], z**2, waves[:, 2]])
            weights = [1, 0.5, 0.4, 0.3, 0.3, 0.2]
        blocks.append(np.linalg.qr(raw - raw.mean(0))[0] * weights)
    every = np.hstack(blocks)
    owner = np.repeat(np.eye(len(blocks)), [each.shape[1] for each in blocks], 1)
    ridge = np.clip((every**2).sum() / len(frame), 0.03, 3)
    covariance = every.T @ every + ridge * np.eye(every.shape[1])

    def norms(matrix):
        scale = np.linalg.inv(np.linalg.cholesky(matrix * (owner.T @ owner)))
        return (owner @ (scale @ matrix @ scale.T) ** 2 @ owner.T) ** 0.5

    shares = norms(np.linalg.inv(covariance)) / (norms(covariance) + 0.03)
    return shares[np.triu_indices(len(blocks), 1)].clip(0, 1)


@pytest.mark.parametrize("rows", [60, 300], ids=["more features than rows", "fewer"])
@pytest.mark.slow
def test_it_is_as_defined(rng, rows, monkeypatch):
    frame = planted.tree(30, rows, 0.7, rng)[0]
    frame["c3"] = pd.qcut(frame.c3, 9).astype(str).astype("category")
    frame["c7"] = pd.qcut(frame.c7, 5).astype(str).astype("category")
    result = jm.pairwise(frame)
    monkeypatch.setattr("jaxmrit._devices.launcher._CPU_TILE", 4)
    expected = result.strength**3 * defined_shares(frame)
    assert expected.max() > 0.1
    np.testing.assert_allclose(result.directness(), expected, atol=2e-4)


@pytest.mark.parametrize("middle", ["number", "curve", "many levels", "gaps", "count"])
@pytest.mark.slow
def test_two_effects_of_one_cause_are_not_direct(rng, middle):
    z, e, f = rng.normal(size=(3, 1500))
    effect = z**2 / 2**0.5 if middle == "curve" else z
    if middle == "many levels":
        z = rng.integers(20, size=1500)
        effect, z = rng.normal(size=20)[z], pd.Categorical(z)
    elif middle == "gaps":
        z = np.where(rng.random(1500) < 0.2, np.nan, z)
    elif middle == "count":
        z = effect = rng.poisson(1, 1500)
    found = by_pair(jm.pairwise({"x": effect + 0.6 * e, "y": effect + 0.6 * f, "z": z}))
    assert 1.5 * found[frozenset("xy")] < min(found[frozenset("xz")], found[frozenset("yz")])


@pytest.mark.parametrize("kinds", [{}, {"mixed": True, "gaps": 0.1}])
@pytest.mark.slow
def test_it_finds_the_links_of_a_curved_tree(rng, kinds):
    frame, links = planted.tree(50, 500, 0.6, rng, **kinds)
    result = jm.pairwise(frame)
    true = [pair in links for pair in zip(result.x, result.y, strict=True)]
    assert average_precision_score(true, np.nan_to_num(result.directness())) >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["numbers", "counts"])
def test_the_conditions_are_removed_first(rng, kind):
    """Left in, the batch would be most of every correlation, and the others would explain it."""
    batch, shared, *noise = rng.normal(size=(12, 1200))
    logs = 1.5 * batch + 0.5 * np.array(noise) + np.outer(np.arange(10) < 2, 0.6 * shared)
    table = logs.T if kind == "numbers" else rng.poisson(np.exp(logs.T + 1))
    result = jm.pairwise(table, given=batch)
    assert (
        result.directness()[0] > 0.8 * result.strength[0] ** 3 > 10 * result.directness()[1:].max()
    )


@pytest.mark.slow
def test_a_pair_keeps_its_value_in_any_result_or_order(rng):
    frame = planted.tree(30, 200, 0.7, rng, mixed=True, gaps=0.1)[0]
    whole, turned = jm.pairwise(frame), frame.iloc[::-1, ::-1]
    expected, near = by_pair(whole), jm.pairwise(turned, neighbors=3)
    for part in (whole[::7], near, pickle.loads(pickle.dumps(near)), whole.top(5, "directness")):
        assert by_pair(part) == pytest.approx({k: expected[k] for k in by_pair(part)}, abs=1e-4)
    assert whole[:0].directness().size == 0


def test_ranking_display_and_untested_pairs(rng):
    table = mixed_table(rng, columns=8)
    table[2:, 7] = np.nan
    with pytest.warns(jm.JaxmritWarning, match="13 of 28 pairs could not be tested"):
        result = jm.pairwise(table)
    values, ranked = result.directness(), result.top(len(result), by="directness")
    assert not values.flags.writeable and np.isnan(values[result.status == "too_few_rows"]).all()
    assert (values[result.status == "constant"] == 0).all() and np.nanmax(values) <= 1
    assert (np.diff(ranked.directness()[ranked.status == "ok"]) <= 0).all()
    assert "directness" in repr(ranked) and "directness" not in repr(result)
    assert result.matrix("directness")[1, 0] == values[0]


def test_a_long_table_is_sampled(rng, monkeypatch):
    frame = planted.tree(8, 6000, 0.7, rng)[0]
    expected = jm.pairwise(frame).directness()
    monkeypatch.setattr(features, "_MOST_CELLS", 1)
    result = jm.pairwise(frame)
    assert 0 < np.abs(result.directness() - expected).max() < 0.05
    assert np.isfinite(result.modules().scores()).all() and len(result.modules().scores()) == 6000
