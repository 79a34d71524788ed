"""Timing and printing, shared by the benchmarks."""

import atexit
import compileall
import json
import os
import pickle
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

_VECTOR_FEATURES = "avx2", "avx512f", "avx512_vpopcntdq", "avx512_bf16", "amx_bf16", "asimd"


@cache
def tree_at(commit):
    """A folder that holds the package as it was at ``commit``."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.run(["git", "archive", commit, "jaxmrit"], capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    compileall.compile_dir(folder, quiet=1)
    return folder


class Elsewhere:
    """The package in another folder or Python, in a process of its own: ``.pairwise(data)``.

    ``keep`` names the attributes of the result to send back, and ``times`` repeats the call.
    """

    _SERVER = """
import pickle, sys, warnings, jaxmrit
warnings.simplefilter("ignore")
while sys.stdin.buffer.peek(1):
    name, keep, times, given, options = pickle.load(sys.stdin.buffer)
    for _ in range(times):
        found = getattr(jaxmrit, name)(*given, **options)
    pickle.dump([getattr(found, each) for each in keep], sys.stdout.buffer)
    sys.stdout.buffer.flush()
"""

    def __init__(self, tree, python=sys.executable):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen([python, "-c", self._SERVER], cwd=tree, **pipes)

    def __getattr__(self, name):
        def call(*given, keep=(), times=1, **options):
            pickle.dump((name, keep, times, given, options), self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)

        return call


def machine(*peers):
    import jax

    device = jax.local_devices()[0]
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "scipy", *peers))
    flags = Path("/proc/cpuinfo").read_text().split() if sys.platform == "linux" else []
    vectors = ", ".join(name for name in _VECTOR_FEATURES if name in flags) or "features unknown"
    cores = f"{os.cpu_count()} {platform.machine()} cores ({vectors})"
    print(f"Device: {device.device_kind}, {cores}. {versions}.")


def table(title, header, rows):
    """Print a Markdown table a row at a time, and return its rows."""
    print(f"\n### {title}\n\n| {' | '.join(map(str, header))} |\n|{'---|' * len(header)}")
    done = []
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
        done.append(row)
    return done


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def interleaved(works, repeats=3):
    """The median time of each work. Taking turns spreads a busy machine's noise over them all."""
    times = [[seconds(work) for work in works.values()] for _ in range(repeats)]
    return dict(zip(works, np.median(times, axis=0).tolist(), strict=True))


def warm(works, repeats=5):
    """`interleaved`, after one turn in which each work compiles."""
    interleaved(works, repeats=1)
    return interleaved(works, repeats)


def command(line, tree, python=sys.executable, cache=None):
    """Run ``jaxmrit``, on an empty cache unless it is given one. Gives its peak memory in GiB."""
    with tempfile.TemporaryDirectory() as empty:
        settings = {name: value for name, value in os.environ.items() if "CACHE" not in name}
        settings["XDG_CACHE_HOME"] = cache or empty
        # A small parent, because a process inherits the peak of the one that started it.
        words = [sys.executable, "-S", "-c", _WATCHER, python, "-m", "jaxmrit", *map(str, line)]
        done = subprocess.run(words, cwd=tree, env=settings, capture_output=True, check=True)
    return int(done.stdout.split()[-1]) / (2**30 if sys.platform == "darwin" else 2**20)


_WATCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def in_fresh_process(script):
    """Run a script that fills the dict ``found``, and add the peak memory in GiB."""
    whole = (
        "import json\nimport numpy as np\nimport jaxmrit as jm\n"
        "from benchmarks import models\nfrom benchmarks.report import peak_gib, seconds\n"
        f"rng, found = np.random.default_rng(0), {{}}\n{script}\n"
        "print(json.dumps(found | {'peak': peak_gib()}))"
    )
    done = subprocess.run([sys.executable, "-c", whole], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def peak_gib():
    if sys.platform == "linux":  # getrusage would include the peak of the parent process
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) / 2**20
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30
