"""Compile every kernel for an NVIDIA GPU, with no GPU: its memory, and where the host waits.

It needs the ``gpu-compile`` extra, and ``JAX_PLATFORMS=cpu``. Nothing is run, so no time is
measured.
"""

import re
from functools import cache, partial
from importlib.metadata import distribution
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax.experimental.topologies import get_topology_desc

import jaxmrit as jm
from jaxmrit._devices import compiler
from jaxmrit._devices import launcher as devices
from jaxmrit._differential import clusters
from jaxmrit._differential import kernel as differences
from jaxmrit._kernel.counting.tables import count_pairs
from jaxmrit._kernel.evidence import confounding, levels, products, strata, subjects, surface
from jaxmrit._kernel.evidence.dirichlet import log_factorials
from jaxmrit._kernel.scope import kernel_scope
from jaxmrit._kernel.search.pair import refine
from jaxmrit._kernel.search.prescreen import prescreen
from jaxmrit._kernel.spec import GPU
from jaxmrit._pvalues.cache import CACHE

from .host import launchers
from .report import table

MEMORY = 51_050_250_240
_HARDWARE = {
    "core_count": 84, "fpus_per_core": 128, "clock_rate_ghz": 1.8, "threads_per_warp": 32,
    "threads_per_block_limit": 1024, "threads_per_core_limit": 1536,
    "registers_per_block_limit": 2**16, "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024, "shared_memory_per_block_optin": 99 * 1024,
    "shared_memory_per_core": 100 * 1024, "l2_cache_size": 6 * 2**20,
    "block_dim_limit_x": 2**31 - 1, "block_dim_limit_y": 2**16 - 1, "block_dim_limit_z": 2**16 - 1,
    "device_memory_size": MEMORY, "memory_bandwidth": 768_096_000_000,
    "cuda_compute_capability": "{major: 8 minor: 6}",
}  # fmt: skip
"""An RTX A6000, in the fields of XLA's GpuDeviceInfoProto."""
PLAIN = count_pairs, prescreen, refine, surface.pvalues
"""The kernels that one batch of a plain screen goes through."""


class Compiled(NamedTuple):
    kernel: Any
    scratch: int
    """Bytes, while it runs."""
    output: int
    loops: int
    """Those whose trip count is not known, so that the host waits at each turn."""
    branches: int
    estimate: int = 0
    """Ours, for the batch that it was part of."""


@cache
def _gpu():
    hardware = " ".join(f"{name}: {value}" for name, value in _HARDWARE.items())
    software = "dnn_version_info {major: 9 minor: 8} runtime_version {major: 12 minor: 9}"
    text = f'platform_name: "CUDA" gpu_device_info {{{hardware}}} {software}'
    return get_topology_desc("gpu", "cuda", target_config=text, topology="1x1x1").devices[0]


def compile_for_gpu(kernel, static, arguments):
    sharding = jax.sharding.SingleDeviceSharding(_gpu())
    shapes = jax.tree.map(
        lambda each: jax.ShapeDtypeStruct(each.shape, each.dtype, sharding=sharding), arguments
    )
    tools = distribution("nvidia-cuda-nvcc-cu12").locate_file("nvidia/cuda_nvcc")
    options = {"xla_gpu_autotune_level": 0, "xla_gpu_cuda_data_dir": str(tools)}
    options["xla_backend_optimization_level"] = 0  # a quarter quicker, with the same buffers
    with kernel_scope():
        function = jax.jit(partial(kernel, **static), out_shardings=sharding)
        program = function.lower(*shapes).compile(options)
    text, memory = program.as_text(), program.memory_analysis()
    loops = [line for line in re.findall(r" while\(.*", text) if "known_trip_count" not in line]
    sizes = memory.temp_size_in_bytes, memory.output_size_in_bytes
    return Compiled(kernel, *sizes, len(loops), text.count(" conditional("))


_known = {}


def compile_all(work, run=False):
    """Compile what ``work`` would send to a GPU. Also gives our estimate for its last batch.

    The kernels answer with zeros, unless ``run`` has the CPU work out their answers.
    """
    shape, on_cpu = devices.Launcher.shape, devices.compiled
    capacity = MEMORY * 3 // 4  # the share that JAX takes
    found, estimates = {}, [0]

    def estimated(launcher, demand, *rest):
        chosen = shape(launcher, demand, *rest)
        estimates.append(devices._FIXED_BYTES + demand.memory(chosen))
        return chosen

    def compiled(kernel, static, target, haste):
        def call(*arguments):
            shapes = jax.tree.map(lambda each: (each.shape, each.dtype), arguments)
            key = kernel, str(static), str(shapes)
            if key not in _known:
                _known[key] = compile_for_gpu(kernel, static, arguments)
            found[key] = _known[key]._replace(estimate=estimates[-1])
            if run or kernel is log_factorials:  # those are kept for later calls
                return on_cpu(kernel, static, target)(*arguments)
            answer = jax.eval_shape(partial(kernel, **static), *arguments)
            return jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), answer)

        return call

    with (
        launchers(on_cpu=False, profile=GPU, workers=1, _capacity=lambda: capacity),
        mock.patch.object(devices.Launcher, "shape", estimated),
        mock.patch.object(devices, "compiled", compiled),
        mock.patch.dict(compiler._CPU_OPTIONS, compiler._UNOPTIMISED),
    ):
        work()
    return list(found.values()), estimates[-1]


def batch_bytes(programs):
    """What one batch holds at most: every kernel's output, and the scratch of the greediest."""
    plain = [each for each in programs if each.kernel in PLAIN]
    return sum(each.output for each in plain) + max(each.scratch for each in plain)


def _normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


_pairwise = partial(jm.pairwise, pvalue=True)
SCREENS = {
    "1,000 x 128": lambda: _pairwise(_normal(1000, 128)),
    "with gaps": lambda: _pairwise(np.ma.masked_greater(_normal(1000, 128), 2)),
    "100,000 x 64": lambda: _pairwise(_normal(100_000, 64)),
    "listed pairs": lambda: jm.rowwise(*_normal(2, 2000, 1000), pvalue=True),
    "long listed pairs": lambda: jm.rowwise(*_normal(2, 200, 20_000), pvalue=True),
    "45 pairs": lambda: _pairwise(_normal(1000, 10)),
    "one pair": lambda: jm.independence_test(*_normal(2, 1000)),
    "categories": lambda: _pairwise(_normal(1000, 128).clip(-2, 2).round(), categorical=True),
    "categories against numbers": lambda: _pairwise(
        _normal(1000, 128), _normal(1000, 128).clip(-2, 2).round(), categorical="other"
    ),
    "the paper's method": lambda: jm.pairwise(_normal(500, 40), method="paper"),
    "the dense engine": lambda: _pairwise(_normal(1000, 10), engine="dense"),
}
"""Requests that each send batches of one shape."""


def _given(rows, columns, conditions, coarsen=lambda values: values):
    """Related columns, some only in shape, so that every stage has pairs to work on."""
    z, *noise = np.split(_normal(rows, conditions + 1 + columns), [conditions, conditions + 1], 1)
    table = noise[1] + np.where(np.arange(columns) % 2, noise[0], noise[0] ** 2)
    return _pairwise(coarsen(table), given=z)


CONDITIONAL = {
    "1,000 x 128 given 3": lambda: _given(1000, 128, 3),
    "30,000 x 6 counts given 1": lambda: _given(30_000, 6, 1, lambda v: v.round().clip(0, 4)),
    "40 levels given 1": lambda: _pairwise(
        _normal(1000, 1).round(1), _normal(1000, 9), given=_normal(1001)[1:], categorical="data"
    ),
    "1,000 x 128 in 30 strata": lambda: _pairwise(
        _normal(1000, 128).round().clip(-1, 1), given=np.arange(1000) % 30
    ),
    "1,000 x 128 by 3 groups": lambda: jm.differential(_normal(1000, 128), np.arange(1000) % 3),
    "1,000 x 128 of 100 subjects": lambda: _pairwise(
        _normal(1000, 128), subject=np.arange(1000) ** 2 % 199
    ),
}
"""Requests that between them send each kernel of a conditional screen, or of a differential."""
BATCHED = (
    products.compare,
    products.exact_groups,
    confounding.confounded,
    levels.compare,
    strata.compare,
    differences.compare,
    subjects.compare,
    clusters.variances,
)
"""Those that take a batch of pairs."""


def other_kernels():
    """Calls that between them send every kernel that `SCREENS` does not."""
    x, y, u, v = np.random.default_rng(0).normal(size=(4, 30))
    labels = np.array(list("abc") * 10)
    CACHE.clear()
    jm.independence_test(x, y, null="simulated")
    jm.independence_test(x, labels, [u, v])
    jm.independence_test(x, x + y / 9, u)
    jm.independence_test(x > 0, np.digitize(np.abs(x), [0.4, 1]), u)
    jm.independence_test(list("abcdefghij" * 3), x, [np.exp(u), np.exp(v)])
    jm.independence_test(labels, x > 0, y > 1)
    jm.independence_test(x, y, u, method="paper")
    jm.learn_network({"x": x, "y": x + y, "a": labels, "b": np.where(u > 1, "a", labels)})
    jm.select({"x": x, "u": u}, x + y / 9)
    jm.joint_test(np.column_stack([x, y, u]), pvalue=False)
    jm.differential({"x": x, "y": y, "u": u}, labels)
    who = np.arange(30) // 2
    jm.independence_test(x, y, subject=who)
    jm.differential({"x": x, "y": y, "u": u}, who % 3, subject=who, variation="within")
    with mock.patch("jaxmrit._screening.sieve.FEWEST_PAIRS", 0):
        jm.pairwise(x[:, None] + _normal(30, 80) / 9, top=1)
    for columns in (3, 12):
        jm.pairwise(np.random.default_rng(0).normal(size=(30, columns))).directness()


def _screen_rows():
    for name, work in SCREENS.items():
        programs, estimate = compile_all(work)
        waits = (sum(getattr(each, kind) for each in programs) for kind in ("loops", "branches"))
        yield name, f"{batch_bytes(programs) / 1e6:,.1f}", f"{estimate / 1e6:,.1f}", *waits


def _name(kernel):
    return f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"


def _conditional_rows():
    for name, work in CONDITIONAL.items():
        for kernel, scratch, output, *waits, estimate in compile_all(work, run=True)[0]:
            if kernel in BATCHED or "regression" in kernel.__module__:
                sizes = (f"{size / 1e6:,.1f}" for size in (scratch + output, estimate))
                yield name, _name(kernel), *sizes, *waits


def _other_rows():
    for kernel, scratch, output, *waits, _ in compile_all(other_kernels, run=True)[0]:
        yield _name(kernel), f"{(scratch + output) / 1e6:,.1f}", *waits


if __name__ == "__main__":
    waits = ["loops that the host waits on", "branches"]
    table("One batch of a screen", ["", "MB", "our estimate", *waits], _screen_rows())
    table("Given conditions", ["", "kernel", "MB", "our estimate", *waits], _conditional_rows())
    table("Every other call, on 30 rows", ["kernel", "MB", *waits], _other_rows())
