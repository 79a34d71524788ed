"""Timing and printing, shared by the benchmarks."""

import json
import os
import platform
import subprocess
import sys
import time
from importlib.metadata import version

import numpy as np


def machine(*peers):
    import jax

    device = jax.local_devices()[0]
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "scipy", *peers))
    print(f"Device: {device.device_kind}, {os.cpu_count()} {platform.machine()} cores. {versions}.")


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
