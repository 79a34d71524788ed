import numpy as np
import pytest
from scipy.special import logit

import jaxmrit as jm
from benchmarks import models
from tests import oracle
from tests.helpers import most


def _draw(rng):
    """A small or tied pair, where exact ties between candidates are common."""
    n = rng.choice([3, 4, 6, 9, 16, 32, 33, 64, 150])
    x, e = rng.normal(size=(2, n))
    pair = np.array([x, rng.choice([0, 1, 5]) * rng.choice([x, x * x]) + e])
    return np.round(pair * rng.choice([0.5, 1, 3, 1e6], (2, 1)))


def _evidence(x, y, **options):
    return jm.independence_test(x, y, pvalue=False, **options).log_bayes_factor


@pytest.mark.slow
def test_invariances(rng):
    for _ in range(150):
        x, y = _draw(rng)
        expected = pytest.approx(_evidence(x, y), abs=1e-5)
        order = rng.permutation(x.size)
        assert _evidence(y, x) == expected
        assert _evidence(x[order], y[order]) == expected
        assert _evidence(np.arcsinh(x), 3 * y.astype(int) + 2**60) == expected
        assert _evidence(x, y, engine="dense") == expected


def test_alone_equals_any_batch(rng):
    pairs = [_draw(rng) for _ in range(60)]
    padded = np.full((2, len(pairs), 150), np.nan)
    for place, pair in enumerate(pairs):
        padded[:, place, : pair.shape[1]] = pair
    alone = [_evidence(*pair) for pair in pairs]
    np.testing.assert_allclose(jm.rowwise(*padded).log_bayes_factor, alone, atol=1e-5)


@pytest.mark.slow
def test_tiles_equal_single_pairs(rng):
    table = np.round(models.planted(600, 37, 12, rng) * rng.choice([1, 4, 1e6], 37))
    result = jm.pairwise(table)
    listed = jm.rowwise(table.T[result.x], table.T[result.y])
    np.testing.assert_allclose(result.log_bayes_factor, listed.log_bayes_factor, atol=1e-5)
    np.testing.assert_allclose(result.mutual_information, listed.mutual_information, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("candidates", [5, "all"])
def test_other_candidates_keep_the_swap_symmetry(rng, candidates):
    for _ in range(10):
        x, y = rng.integers(60, size=(2, 70))
        found, swapped = (_evidence(*pair, candidates=candidates) for pair in ((x, y), (y, x)))
        assert found == pytest.approx(swapped, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "columns"), [(30, 60), (100, 60), (1000, 40), (100_000, 14)])
def test_few_independent_pairs_are_called_dependent(rng, rows, columns):
    result = jm.pairwise(rng.normal(size=(rows, columns)))
    assert (~result.independent).mean() <= 0.06


@pytest.mark.parametrize("levels", [2, 5, 8])
@pytest.mark.parametrize("categorical", [False, True])
def test_even_margins_are_not_evidence(rng, levels, categorical):
    table = rng.permuted(np.tile(np.arange(32) % levels, (40, 1)), axis=1).T
    result = jm.pairwise(table, categorical=categorical)
    assert (~result.independent).sum() <= most(len(result), 0.06)


def test_every_shape_is_found(rng):
    shapes = models.shapes(1500, 0.3, rng)
    result = jm.rowwise(*np.transpose(list(shapes.values()), (1, 0, 2)))
    assert (result.log_bayes_factor > 5).all()


def test_the_integral_over_grids_against_enumeration(rng):
    errors = []
    for strength in (0, 0.5, 1, 2) * 3:
        x, e = rng.normal(size=(2, 48))
        ranks = np.argsort(np.argsort([x, strength * x + e]))
        gaps = np.arange(8, 48, 8) - 0.5
        exact = [oracle.integral_over_grids(*ranks, gaps, gaps, cuts) for cuts in range(1, 6)]
        trace = jm.independence_test(*ranks, candidates=5, tol=0, pvalue=False).trace
        errors.append(-logit(trace) - exact)
    errors = np.array(errors)
    np.testing.assert_allclose(errors[:, 0], 0, atol=1e-5)  # one step averages over every grid
    # Later steps understate the evidence, by up to 2.5 for each kept boundary pair.
    assert (errors > -2.5 * np.arange(5) - 1e-5).all() and errors.max() < 1


def test_stopping_early_changes_little(rng):
    table = models.planted(300, 30, 8, rng)
    lost = jm.pairwise(table, tol=0).log_bayes_factor - jm.pairwise(table).log_bayes_factor
    assert lost.min() > -1e-6
    assert np.quantile(lost, 0.95) < 0.1
    assert len(jm.independence_test(*table.T[-2:], tol=0, pvalue=False).trace) == 8


@pytest.mark.parametrize("shape", ["quadratic", "sine8", "checker"])
def test_the_reported_grid_is_consistent(rng, shape):
    x, y = models.shapes(500, 0.2, rng)[shape]
    result = jm.independence_test(x, y, pvalue=False)
    counts = oracle.histogram((x, y), (result.x_edges, result.y_edges))
    np.testing.assert_array_equal(result.counts, counts)
    share = counts / 500
    ratio = share / np.outer(share.sum(1), share.sum(0))
    assert result.mutual_information == pytest.approx((share * np.log(ratio + (share == 0))).sum())
    assert result.mutual_information > 0.2


def test_the_prior_moves_the_posterior_only(rng):
    x, y = rng.normal(size=(2, 100))
    even, sceptical = (jm.independence_test(x, y, prior=p, pvalue=False) for p in (0.5, 0.9))
    assert even.log_bayes_factor == sceptical.log_bayes_factor
    assert sceptical.prob_independent == pytest.approx(9 / (9 + np.exp(even.log_bayes_factor)))


def test_narrow_tables_give_the_numbers_of_wide_ones(rng):
    table = np.clip(np.round(models.planted(200, 50, 10, rng)), -3, 3)
    table[rng.random(table.shape) < 0.05] = np.nan
    narrow, wide = (jm.pairwise(part, pvalue=True) for part in (table, table[:, :20]))
    for name in ("log_bayes_factor", "pvalue", "strength", "mutual_information"):
        np.testing.assert_allclose(
            narrow.matrix(name)[:20, :20], wide.matrix(name), rtol=1e-6, atol=1e-9
        )
