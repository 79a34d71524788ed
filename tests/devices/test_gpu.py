"""A real compile for an NVIDIA GPU. Run it with ``JAX_PLATFORMS=cpu pytest -m gpu_compile``."""

import hashlib
import pickle

import jax
import numpy as np
import pytest

from benchmarks import compiled as gpu
from jaxmrit._kernel.evidence.dirichlet import log_factorials
from tests.devices.test_lowering import KERNELS

pytestmark = [pytest.mark.gpu_compile, pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")]


@pytest.fixture(autouse=True)
def compiled_once_between_workers(monkeypatch, tmp_path_factory, testrun_uid):
    """JAX's own cache cannot load a program for a GPU that is not there."""
    folder = tmp_path_factory.getbasetemp().parent / testrun_uid
    folder.mkdir(exist_ok=True)
    compile_for_gpu = gpu.compile_for_gpu

    def once(kernel, static, arguments):
        shapes = jax.tree.map(lambda each: (each.shape, each.dtype), arguments)
        key = kernel.__module__, kernel.__qualname__, static, shapes
        file = folder / hashlib.sha256(str(key).encode()).hexdigest()
        if not file.exists():
            found = compile_for_gpu(kernel, static, arguments)._replace(kernel=None)
            own = tmp_path_factory.getbasetemp() / file.name
            own.write_bytes(pickle.dumps(found))
            own.replace(file)
        return pickle.loads(file.read_bytes())._replace(kernel=kernel)

    monkeypatch.setattr(gpu, "compile_for_gpu", once)


def test_every_other_kernel_compiles():
    # First in the file, since it takes as long as the rest, which another worker runs meanwhile.
    programs = gpu.compile_all(gpu.other_kernels, run=True)[0]
    programs += gpu.compile_all(gpu.SCREENS["1,000 x 128"])[0]
    assert {each.kernel for each in programs} - {log_factorials} == KERNELS
    assert max(each.scratch + each.output for each in programs) < gpu.MEMORY / 8


@pytest.mark.parametrize("name", gpu.SCREENS)
def test_a_batch_fits_its_estimate_and_waits_only_on_the_search(name):
    programs, estimate = gpu.compile_all(gpu.SCREENS[name])
    used = gpu.batch_bytes(programs)
    assert used <= estimate <= 6 * used + 2**21
    assert sum(each.branches for each in programs) == 0
    small = "one pair", "45 pairs", "the dense engine", "long listed pairs"
    searches = 1 if name in small else 2  # a large batch takes the ladder in a loop too
    waiting = [each.kernel for each in programs for _ in range(each.loops)]
    assert waiting == [gpu.count_pairs] * (name == "long listed pairs") + [gpu.refine] * searches


@pytest.mark.parametrize("name", gpu.CONDITIONAL)
def test_a_conditional_batch_fits_its_estimate_and_waits_at_most_on_a_list(name):
    programs = gpu.compile_all(gpu.CONDITIONAL[name], run=True)[0]
    batches = [each for each in programs if each.kernel in gpu.BATCHED]
    assert batches
    for each in batches:
        assert each.scratch + each.output <= each.estimate and each.loops <= 1 and not each.branches
    assert not any(each.loops for each in programs if "regression" in each.kernel.__module__)


def test_small_requests_get_small_batches():
    one, few, many = (
        gpu.batch_bytes(gpu.compile_all(gpu.SCREENS[name])[0])
        for name in ("one pair", "45 pairs", "1,000 x 128")
    )
    assert 30 * one < few < many / 6


def test_waits_are_seen():
    def kernel(values):
        values = jax.lax.while_loop(lambda v: v.sum() < 9, lambda v: v * 2, values)
        return jax.lax.cond(values[0] > 0, jax.numpy.sort, jax.numpy.cumsum, values)

    found = gpu.compile_for_gpu(kernel, {}, (np.ones(4096, np.float32),))
    assert (found.loops, found.branches) == (1, 1)
