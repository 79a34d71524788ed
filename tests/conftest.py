import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version

import numpy as np
import pytest

os.environ.setdefault("MPLBACKEND", "agg")
# Several processes share one GPU here, if there is one.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
# The kernels bring their own level. This one is for what a test compiles itself and runs once.
# Splitting a compile between threads costs a fifth more, and the workers keep every core busy.
FLAGS = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
OLDER_GENERATOR = " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10.")
os.environ.setdefault("XLA_FLAGS", FLAGS + OLDER_GENERATOR)
# Compiling is most of the suite's time, so all its processes share one cache for this run.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.3")


@pytest.fixture(autouse=True)
def shared_kernels(monkeypatch):
    """A small command would compile unoptimised copies of kernels that other tests have already."""
    monkeypatch.setattr("jaxmrit._cli.steps.FEW_PAIRS", 0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def child_environment(tmp_path_factory):
    """For child processes: a cache folder other than the user's own."""
    return os.environ | {"XDG_CACHE_HOME": str(tmp_path_factory.mktemp("cache"))}


@pytest.fixture
def python(child_environment):
    """Runs a script in a fresh interpreter and returns what it printed."""

    def run(script, **environment):
        done = subprocess.run(
            [sys.executable, "-c", script],
            env=child_environment | environment,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
