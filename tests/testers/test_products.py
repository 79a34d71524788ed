"""Tests on residuals: their batches, and the kinds of column and condition that are hard."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import f as f_distribution

import jaxmrit as jm
from benchmarks import models
from jaxmrit._devices.launcher import Launcher
from jaxmrit._devices.tiling import Tiling
from jaxmrit._kernel.evidence import confounding, products, strata
from jaxmrit._kernel.regression import residuals as regression
from jaxmrit._kernel.spec import GPU
from tests.helpers import fewest, most

pytestmark = pytest.mark.filterwarnings("ignore:for .* the residuals show")
_TILING = "jaxmrit._testers.conditional.products._TILING"


@pytest.fixture
def calls(monkeypatch):
    """The kernel and the arguments of every dispatch."""
    seen = []

    def recorded(call):
        def recording(launcher, kernel, *arguments, **static):
            seen.append((kernel, arguments))
            return call(launcher, kernel, *arguments, **static)

        return recording

    for name in ("call", "call_whole"):
        monkeypatch.setattr(Launcher, name, recorded(getattr(Launcher, name)))
    return seen


@pytest.fixture(scope="module")
def mixed():
    """Every kind of column, each sorted by the conditions and some by a hidden cause too."""
    rng = np.random.default_rng(0)
    z, hidden = rng.normal(size=(2, 300))
    group, frame = rng.choice(list("abc"), 300), pd.DataFrame()
    for place in range(50):
        kind = models.COLUMN_KINDS[place % 10]
        values = np.sort(models.column(kind, 300, rng))
        driver = z + (group == "a") + (place % 3 > 0) * hidden ** (1 + place % 2)
        values[np.argsort(driver + rng.normal(size=300))] = values.copy()
        frame[f"{kind} {place}"] = values.astype(str) if kind == "category" else values
    frame["site"] = rng.integers(20, size=300).astype(str).astype(object) + "x"
    frame = frame.astype({name: "category" for name in frame if "category" in name})
    return frame.assign(unordered=2 * z), {"z": z, "group": group}


def _assert_close(found, expected):
    """To the rounding of float32 sums."""
    assert found.status.tolist() == expected.status.tolist()
    assert found.confounded.tolist() == expected.confounded.tolist()
    for name in ("log_bayes_factor", "strength", "trend", "n"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-3, 1e-3)
    np.testing.assert_allclose(np.log(found.pvalue), np.log(expected.pvalue), 1e-3, 2e-3)


def _is_tile(calls, kernel):
    return {given[1][0].size < given[1][2].size for each, given in calls if each is kernel}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*could not be tested")
def test_tiles_lists_and_a_gpus_batches_agree(mixed, calls, monkeypatch):
    frame, given = mixed

    def screen(tiled):
        calls.clear()
        with monkeypatch.context() as patch:
            patch.setattr(_TILING, Tiling(0 if tiled else 2, spare=False))
            found = jm.pairwise(frame, given=given, pvalue=True)
        assert (
            _is_tile(calls, products.compare) == _is_tile(calls, confounding.confounded) == {tiled}
        )
        return found

    tiled = screen(tiled=True)
    _assert_close(screen(tiled=False), tiled)

    start = Launcher.__init__

    def as_a_gpu(launcher, *arguments):
        start(launcher, *arguments)
        launcher.profile = GPU

    monkeypatch.setattr(Launcher, "__init__", as_a_gpu)
    _assert_close(screen(tiled=True), tiled)


@pytest.mark.slow
def test_features_stay_on_the_device_and_columns_share_their_regressions(rng, calls):
    z = rng.normal(size=300)
    jm.pairwise(rng.normal(size=(300, 200)), given=z)
    sent = [given[0][0].values for kernel, given in calls if kernel is products.compare]
    assert len(sent) > 2 and all(each is sent[0] and isinstance(each, jax.Array) for each in sent)
    kernels = [kernel for kernel, _ in calls]
    assert kernels.count(regression.prepare) == 1 and kernels.count(regression.local_ranks) < 20


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [products.compare, strata.compare])
def test_the_memory_limit_and_the_room_for_columns_are_obeyed(rng, calls, monkeypatch, kernel):
    table, group = rng.integers(3, size=(300, 40)), rng.integers(4, size=300)
    given = group if kernel is strata.compare else rng.normal(size=300)

    def largest():
        return max(each[1][2].size for used, each in calls if used is kernel)

    expected, unlimited = jm.pairwise(table, given=given, pvalue=True), largest()
    calls.clear()
    monkeypatch.setattr(Launcher, "column_budget", lambda *_: 3000 if given is group else 400_000)
    _assert_close(jm.pairwise(table, given=given, pvalue=True, memory_limit="6MB"), expected)
    assert largest() < unlimited
    with pytest.raises(ValueError, match="memory_limit is 1,000 bytes"):
        jm.pairwise(table, given=given, memory_limit=1000)


@pytest.mark.slow
@pytest.mark.parametrize("mean", [0.05, 0.3, 5])
def test_counts_given_their_depth_use_the_whole_level(rng, mean):
    table, depth = models.counts(1000, np.full(160, mean), rng)
    pvalues = jm.pairwise(table, given=depth, pvalue=True).pvalue
    assert fewest(pvalues.size, 0.006) <= (pvalues <= 0.01).sum() <= most(pvalues.size, 0.012)


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["z1 / z2", "z1 z2", "z1 / z2^2", "z1 z2 / z3"])
@pytest.mark.parametrize("kind", ["gamma", "log-normal"])
def test_products_and_ratios_are_removed(rng, formula, kind):
    table, z = models.derived(formula, kind, 600, 14, rng)
    table[:, -1] += table[:, -2] - table[:, 0]
    pvalues = jm.pairwise(table[:, 1:], given=z, pvalue=True).pvalue
    assert (pvalues[:-1] <= 0.05).sum() <= most(pvalues.size, 0.06) and pvalues[-1] < 1e-10


@pytest.mark.slow
def test_a_ratio_with_noise_in_proportion(rng):
    z = rng.lognormal(size=(1000, 2))
    table = z[:, :1] / z[:, 1:] * rng.lognormal(0, 0.05, (1000, 16))
    assert (jm.pairwise(table, given=z, pvalue=True).pvalue <= 0.05).sum() <= most(120, 0.05)


def test_a_rounded_column_that_the_condition_pins_down(rng):
    z = rng.normal(size=(1000, 1))
    table = np.round(5 * (z + 0.15 * rng.normal(size=(1000, 20))))
    assert (jm.pairwise(table, given=z, pvalue=True).pvalue <= 0.05).sum() <= most(190, 0.06)


@pytest.mark.slow
def test_categories_that_the_condition_pins_down_hold_the_tail(rng):
    """Their products are far from a Kronecker product in covariance."""
    z = rng.normal(size=(1000, 1))
    table = np.digitize(z + 0.4 * rng.normal(size=(1000, 60)), [-1, -0.5, 0, 0.5, 1])
    pvalues = jm.pairwise(table, given=z, pvalue=True, categorical="data").pvalue
    assert (pvalues <= 0.002).sum() <= most(pvalues.size, 0.002)


@pytest.mark.slow
@pytest.mark.parametrize("levels", [40, 100])
def test_many_levels_have_the_evidence_of_an_f_test(rng, levels):
    site = rng.integers(levels, size=1000)
    means = rng.normal(size=levels)[site]
    z = means + 0.4 * rng.normal(size=1000)
    y = means + rng.normal(size=1000)
    line = np.column_stack([np.ones(1000), z])
    full = np.column_stack([np.eye(levels)[site], z])
    before, after = (((y - x @ np.linalg.lstsq(x, y)[0]) ** 2).sum() for x in (line, full))
    freedom = levels - 1, 1000 - levels - 1
    expected = f_distribution.logsf((before / after - 1) * freedom[1] / freedom[0], *freedom)
    found = jm.independence_test(site, y, z, categorical="x")
    assert np.log(found.pvalue) == pytest.approx(expected, rel=0.3)
    renamed = jm.independence_test(y[::-1], site[::-1], z[::-1], categorical="y")
    assert np.log(renamed.pvalue) == pytest.approx(np.log(found.pvalue), rel=1e-3)


@pytest.mark.slow
def test_many_levels_hold_the_level_against_every_kind(rng):
    site, _, z = models.sites(1000, 40, 0, rng)
    kinds = [
        models.confounded(model, z[:, None], 100, rng) for model in ("spread", "count", "binary")
    ]
    pvalues = jm.pairwise({"site": site}, np.hstack(kinds), given=z, pvalue=True).pvalue
    assert fewest(300, 0.03) <= (pvalues <= 0.05).sum() <= most(300, 0.055)


@pytest.mark.slow
@pytest.mark.parametrize("means", [(0.3, 15), (1, 2), (0.1, 1)])
def test_related_counts_are_not_flagged(rng, means):
    table, depth = models.counts(2000, np.ones(16), rng, rng.choice(means, 2000))
    found = jm.pairwise(table, given=depth, pvalue=True)
    assert found.pvalue.max() < 1e-3 and found.confounded.mean() <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [products.compare, strata.compare, regression.remove_means])
def test_a_failed_allocation_halves_the_batch(rng, monkeypatch, kernel):
    table, group = rng.integers(3, size=(300, 40)), rng.integers(4, size=300)
    given = group if kernel is strata.compare else rng.normal(size=300)
    expected, sizes = jm.pairwise(table, given=given, pvalue=True), []

    def short_of_memory(call):
        def limited(launcher, used, *arguments, **static):
            if used is kernel:
                sizes.append(max(each.shape[0] for each in arguments[1]))
                if sizes[-1] == sizes[0]:
                    jax.numpy.zeros((2**30, 2**20)).block_until_ready()
            return call(launcher, used, *arguments, **static)

        return limited

    for name in ("call", "call_whole"):
        monkeypatch.setattr(Launcher, name, short_of_memory(getattr(Launcher, name)))
    _assert_close(jm.pairwise(table, given=given, pvalue=True), expected)
    assert sizes[-1] < sizes[0]
