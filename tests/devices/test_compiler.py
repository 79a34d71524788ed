import shutil
import threading
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from jaxmrit._base import identity
from jaxmrit._cli.main import main
from jaxmrit._devices import cache, compiler
from tests.helpers import simulated_devices


def test_a_refused_option_takes_no_other_with_it():
    wanted = {"xla_cpu_no_such_option": False, "xla_backend_optimization_level": 2}
    assert compiler._accepted(tuple(wanted.items())) == (("xla_backend_optimization_level", 2),)
    kernel = compiler.Program(lambda a: a + 1, (), jax.devices()[0], tuple(wanted.items()))
    assert compiler.fulfilled(kernel(np.int32(1))) == 2


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Runs a kernel as a new process would, and says whether it had to be traced."""
    monkeypatch.setenv("JAXMRIT_CACHE", str(tmp_path))

    def run(size=5):
        traced = []

        def kernel(values):
            traced.append(1)
            return values + 1

        found = compiler.Program(kernel, (), jax.devices()[0])(np.arange(size, dtype=np.int32))
        assert compiler.fulfilled(found).tolist() == list(range(1, size + 1))
        return bool(traced)

    return run


def test_the_next_kernel_is_traced_while_one_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMRIT_CACHE", str(tmp_path))
    traced, waited = threading.Event(), []
    monkeypatch.setattr(cache, "save", lambda *_: waited.append(traced.wait(60)))

    def double(values):
        return {"twice": 2 * values}

    def total(found):
        traced.set()
        return found["twice"].sum()

    first, second = (compiler.Program(each, (), jax.devices()[0]) for each in (double, total))
    assert compiler.fulfilled(second(first(np.arange(4, dtype=np.int32)))) == 12
    assert waited == [True, True]


def test_a_compile_that_failed_is_tried_again(start, monkeypatch):
    program, values = compiler.Program(jax.numpy.cumsum, (), jax.devices()[0]), np.ones(2, "i4")
    with monkeypatch.context() as patch:
        patch.setattr(cache, "save", lambda *_: bytearray(2**62))
        with pytest.raises(MemoryError):
            compiler.fulfilled(program(values))
    assert compiler.fulfilled(program(values)).tolist() == [1, 2]


def test_a_kernel_is_kept_by_shape_and_version(start, monkeypatch):
    assert (start(), start(), start(6)) == (True, False, True)
    monkeypatch.setattr(cache, "_environment", lambda: "another JAX")
    assert (start(), start()) == (True, False)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b"!" + b[100:]]
)
def test_a_damaged_kernel_is_built_again(start, tmp_path, damage):
    start()
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert (start(), start()) == (True, False)


def test_a_kernel_that_will_not_load_is_built_again(start, monkeypatch):
    start()
    with monkeypatch.context() as patch:
        patch.delattr(cache.serialize_executable, "deserialize_and_load")
        assert start()
    assert not start()


def test_the_cache_is_bounded_and_spares_other_files(start, tmp_path, monkeypatch):
    start()
    monkeypatch.setattr(cache, "MAX_BYTES", 2.5 * next(tmp_path.iterdir()).stat().st_size)
    (tmp_path / "notes.txt").write_text("mine")
    assert all(map(start, range(6, 10))) and not start(9)
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".kernel", ".kernel", ".txt"]


def test_a_folder_that_others_can_write_is_not_used_and_is_named_once(start, tmp_path):
    tmp_path.chmod(0o777)
    with pytest.warns(jm.JaxmritWarning, match="another user can write to"):
        assert start()
    assert (start(), list(tmp_path.iterdir())) == (True, [])


def test_a_folder_that_cannot_be_made_is_named(start, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXMRIT_CACHE", str(tmp_path / "file" / "kernels"))
    with pytest.warns(jm.JaxmritWarning, match="cannot be made.*kernels"):
        assert start()


@pytest.mark.slow
def test_the_cache_of_jax_itself_is_neither_filled_nor_in_the_way(python, tmp_path):
    script = """
import jax, numpy as np
from jaxmrit._devices.compiler import Program, fulfilled
def kernel(values):
    return jax.numpy.linalg.eigh(values * 2)[0]
print(fulfilled(Program(kernel, (), jax.devices()[0])(np.eye(2, dtype="f4"))).tolist())
"""
    shared = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def entries(folder):
        assert python(script, JAXMRIT_CACHE=str(folder), **shared) == "[2.0, 2.0]\n"
        return len(list((tmp_path / "jax").glob("*kernel*")))

    assert [entries(each) for each in (tmp_path / "a", "off", *[tmp_path / "b"] * 2)] == [
        0,
        1,
        1,
        1,
    ]


@pytest.mark.slow
def test_kernels_for_several_devices_are_kept(python, tmp_path):
    script = """
import numpy as np
from jaxmrit._devices.launcher import Launcher, fetch
def kernel(shared, batch):
    print("traced", end=" ")
    return shared * batch
launcher = Launcher("all")
first = launcher.call(kernel, launcher.put(np.int32(2)), np.arange(4, dtype="i4"))
print(fetch(launcher.call(kernel, np.int32(3), first)).tolist())
"""
    settings = simulated_devices(2) | {"JAXMRIT_CACHE": str(tmp_path)}
    assert python(script, **settings).endswith("traced [0, 6, 12, 18]\n")
    assert python(script, **settings) == "[0, 6, 12, 18]\n"


@pytest.mark.slow
def test_a_small_command_skips_the_optimiser_and_keeps_the_numbers(rng, tmp_path, monkeypatch):
    np.save(tmp_path / "t.npy", table := rng.normal(size=(60, 5)).cumsum(1))
    levels, call = set(), compiler.Program.__call__

    def watched(program, *arguments):
        levels.add(dict(program._cpu_options)["xla_backend_optimization_level"])
        return call(program, *arguments)

    monkeypatch.undo()  # of `shared_kernels`
    monkeypatch.setattr(compiler.Program, "__call__", watched)
    usual = jm.pairwise(table, pvalue=True)
    assert levels == {2}
    assert main(["pairs", str(tmp_path / "t.npy"), "--out", str(tmp_path / "out.csv")]) == 0
    assert levels == {0, 2}
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv").pvalue, usual.pvalue, rtol=1e-3)


def test_a_change_to_a_features_kernel_is_a_change_to_its_entry(monkeypatch):
    def entries():
        return [cache.entry("kernel", jax.devices(), each) for each in ("_networks", "_kernel")]

    before = entries()
    changed = identity._AT_IMPORT | {"_networks/new.py": b"new"}
    monkeypatch.setattr(identity, "_AT_IMPORT", changed)
    monkeypatch.setattr(identity, "_digests", lambda *_: changed)
    assert [a == b for a, b in zip(before, entries(), strict=True)] == [False, True]


@pytest.mark.slow
def test_a_process_that_is_open_during_an_upgrade_leaves_the_cache_alone(python, tmp_path):
    shutil.copytree(Path(jm.__file__).parent, tmp_path / "jaxmrit")
    script = f"""
import os, sys
sys.path.insert(0, {str(tmp_path)!r})
import jaxmrit
if "upgrade" in os.environ:
    with open({str(tmp_path / "jaxmrit" / "_kernel" / "spec.py")!r}, "a") as file:
        file.write("# new")
import jax
from jaxmrit._base.identity import source_digest
from jaxmrit._devices import cache
print(cache.entry("kernel", jax.devices()), source_digest())
"""
    old, during, new = (python(script, **each).split() for each in ({}, {"upgrade": "1"}, {}))
    assert during[0] == "None" and "None" != old[0] != new[0] != "None"
    assert len({old[1], during[1], new[1]}) == 3


@pytest.mark.slow
def test_jax_s_debugging_switches_change_nothing(python):
    script = """
import numpy as np, jaxmrit as jm
print(jm.pairwise(np.random.default_rng(0).normal(size=(60, 3)), pvalue=True).pvalue)
"""
    assert python(script, JAX_DISABLE_JIT="1", JAX_TRANSFER_GUARD="disallow") == python(script)
