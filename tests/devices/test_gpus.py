import os

import pytest

from jaxmrit._devices import gpus, launcher
from jaxmrit._devices.batches import search_demand
from jaxmrit._devices.launcher import Launcher, Load
from jaxmrit._kernel.spec import GPU, Spec

GB = 10**9


class Gpu:
    """8 GB, of which JAX allows each process 6."""

    platform = "gpu"

    def __init__(self, pool, used=0):
        self.memory_stats = lambda: {
            "bytes_limit": 6 * GB,
            "pool_bytes": pool,
            "bytes_in_use": used,
        }


@pytest.mark.parametrize(
    ("preallocates", "gpu", "processes", "free"),
    [
        ("true", Gpu(6 * GB), 1, 6 * GB),
        ("true", Gpu(6 * GB, used=4 * GB), 1, 2 * GB),
        ("true", Gpu(6 * GB), 2, 6 * GB),
        ("true", Gpu(1 * GB), 2, 1 * GB),  # what the first process left
        ("false", Gpu(2**21), 1, 6 * GB),
        ("false", Gpu(2**21), 3, 2 * GB),
    ],
)
def test_a_process_counts_only_on_its_own_memory(monkeypatch, preallocates, gpu, processes, free):
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", preallocates)
    assert gpus.free_bytes(gpu, processes) == free


@pytest.mark.parametrize("load", [Load(), Load(threads=16), Load(threads=4, processes=4)])
def test_the_batches_of_all_workers_fit_on_their_gpu(monkeypatch, load):
    monkeypatch.setattr(launcher, "choose_devices", lambda device: (device,))
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    demand = search_demand(Spec(), 1000, GPU)
    shape = Launcher(Gpu(2**21), None, False, load).shape(demand)
    in_flight = 2 * load.threads * load.processes
    assert 3 * GB / 5 < in_flight * demand.memory(shape) <= 3 * GB


def test_a_driver_that_jax_does_not_use_is_noted_once(python, tmp_path):
    (tmp_path / "nvidia-smi").touch(0o755)
    (tmp_path / "version").write_text("NVRM version: NVIDIA UNIX x86_64 Kernel Module  580.65.06")
    script = f"""
import pathlib, warnings, jax
from jaxmrit._devices import gpus, launcher

jax.default_backend = lambda: "cpu"
def notes(driver):
    gpus._DRIVER = pathlib.Path({str(tmp_path)!r}, driver)
    gpus.note_if_unused.cache_clear()
    with warnings.catch_warnings(record=True, action="always") as seen:
        launcher.Launcher(), launcher.Launcher()
    return [str(each.message).split("install ")[1].split()[0] for each in seen]
print(notes("absent"), notes("version"))
jax.config.update("jax_platforms", "cpu")
print(notes("version"))
"""
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    printed = python(script, PATH=path, JAX_PLATFORMS="", CUDA_VISIBLE_DEVICES="0")
    assert printed.split() == ["['jaxmrit[cuda12]']", "['jaxmrit[cuda13]']", "[]"]
