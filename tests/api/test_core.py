from functools import partial

import jax
import numpy as np
import pytest

import jaxmrit as jm
from jaxmrit._data.encode import encode
from jaxmrit._data.narrowing import narrowed
from tests.helpers import simulated_devices


@pytest.fixture
def batch(rng):
    x, y = rng.normal(size=(2, 5, 30)).astype(np.float32)
    y[0] += 2 * x[0]
    x[1] = np.round(x[1])
    x[2, :9], y[2, -1] = np.nan, np.inf
    x[3], y[4] = 1, np.nan
    return x, y


@pytest.mark.slow
@pytest.mark.parametrize("method", ["calibrated", "paper"])
def test_under_the_callers_jit_and_vmap(batch, method):
    traces = []

    def test(x, y):
        traces.append(x)
        return jm.core.independence_test(x, y, method=method)

    compiled = jax.jit(jax.vmap(test))
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        found = compiled(*batch)
        compiled(*batch[::-1])
    expected = jm.rowwise(*batch, method=method)
    assert len(traces) == 1
    for name, values in found._asdict().items():
        np.testing.assert_allclose(values, getattr(expected, name), atol=1e-4)


@pytest.mark.slow
def test_vmap_outside_jit_with_the_dense_engine(batch):
    found = jax.vmap(jax.jit(partial(jm.core.log_bayes_factor, engine="dense")))(*batch)
    np.testing.assert_allclose(found, jm.rowwise(*batch).log_bayes_factor, atol=1e-4)


@pytest.mark.slow
def test_nested_vmap_gives_every_pair(batch):
    x = batch[0][:3]
    against_all = jax.vmap(jm.core.log_bayes_factor, (None, 0))
    found = jax.vmap(jax.jit(against_all), (0, None))(x, x)
    np.testing.assert_allclose(found, jm.pairwise(x.T, x.T).matrix(), atol=1e-4)


def test_tables_keep_float64_inside_a_float32_program():
    counts = np.array([[[2_502_000, 2_498_000], [2_499_000, 2_501_000]]], np.int32)
    found = jax.vmap(jax.jit(jm.core.table_log_bayes_factor))(counts)
    np.testing.assert_allclose(found, jm.table_test(counts).log_bayes_factor, atol=1e-4)


WIDE = {
    "past float32's digits": lambda v: 1 + 1e-12 * v,
    "past its range": lambda v: 1e300 * v,
    "under its range": lambda v: 1e-41 * v,
    "nanoseconds": lambda v: 1_700_000_000 * 10**9 + (1e12 * v).astype(np.int64),
    "gaps and infinities": lambda v: np.r_[np.nan, np.inf, -np.inf, 1e9 + 1e-3 * v[3:]],
}


@pytest.mark.parametrize("kind", WIDE)
def test_numpy_input_keeps_its_ranks(rng, kind):
    x = WIDE[kind](rng.normal(size=300))
    np.testing.assert_array_equal(
        encode(np.asarray(jax.numpy.asarray(narrowed(x)) * 1), None).ranks, encode(x, None).ranks
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["calibrated", "paper"])
def test_numpy_input_gives_the_evidence_of_pairwise(rng, method):
    for wide in WIDE.values():
        v, noise = rng.normal(size=(2, 30))
        x, y = wide(v), (v + 0.1 * noise).astype(np.float32)
        expected = jm.rowwise([x], [y], method=method).log_bayes_factor[0]
        assert jm.core.log_bayes_factor(x, y, method=method) == pytest.approx(expected, abs=1e-3)
        assert expected > 2


def test_bad_shapes():
    with pytest.raises(ValueError, match="same length"):
        jm.core.log_bayes_factor(np.zeros(5), np.zeros(6))
    with pytest.raises(ValueError, match="candidates=255"):
        jm.core.log_bayes_factor(np.zeros(5000), np.zeros(5000), method="paper")


def test_no_global_setting_changes(python):
    script = """
import os, jax
before = dict(jax.config.values), dict(os.environ)
import jaxmrit as jm
jm.pairwise([[1, 2], [2, 1], [3, 5], [4, 4]])
jm.table_test([[1, 2], [3, 4]])
print((dict(jax.config.values), dict(os.environ)) == before, jax.numpy.ones(1).dtype)
"""
    assert python(script, JAX_ENABLE_X64="0").split() == ["True", "float32"]


def test_host_calls_inside_a_trace_and_under_a_mesh(python):
    script = """
import jax, numpy as np, jaxmrit as jm
table = np.random.default_rng(0).normal(size=(40, 3))
evidence = lambda: jm.pairwise(table).log_bayes_factor + jm.table_test(np.eye(2)).log_bayes_factor
traced = jax.jit(lambda zero: zero + evidence())(0.0)
with jax.set_mesh(jax.make_mesh((1,), ("d",))):
    meshed = evidence()
print(np.allclose(traced, evidence(), atol=1e-5), (meshed == evidence()).all())
"""
    assert python(script).split() == ["True", "True"]


@pytest.mark.slow
def test_under_shard_map_and_on_explicit_meshes(python):
    """Tracing is what fails, so only one of the layouts is also compiled."""
    script = """
from functools import partial
import os, jax, numpy as np, jaxmrit as jm
from jax.sharding import NamedSharding, PartitionSpec as P
x, y = np.random.default_rng(0).normal(size=(2, 300, 40)).astype(np.float32)
expected = np.array(os.environ["EXPECTED"].split(), float)
mesh = jax.make_mesh((2,), ("d",))
put = lambda *spec: jax.device_put((x, y), NamedSharding(mesh, P(*spec)))
for options in ({}, {"method": "paper"}):
    test = jax.vmap(partial(jm.core.log_bayes_factor, **options))
    mapped = jax.jit(jax.shard_map(test, mesh=mesh, in_specs=P("d"), out_specs=P("d")))
    print(mapped.eval_shape(*put("d")).shape == (300,))
print(jax.eval_shape(test, *put(None, "d")).shape == (300,))
few = jax.device_put((x[:4], y[:4]), NamedSharding(mesh, P("d")))
found = jax.jit(test)(*few)
print(found.sharding.spec == P("d"))
print(np.allclose(found, expected, atol=1e-4))
"""
    x, y = np.random.default_rng(0).normal(size=(2, 300, 40)).astype(np.float32)[:, :4]
    expected = " ".join(map(str, jm.rowwise(x, y, method="paper").log_bayes_factor))
    assert python(script, **simulated_devices(2), EXPECTED=expected).split() == ["True"] * 5
