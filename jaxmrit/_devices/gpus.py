"""What this process can have of the machine's NVIDIA GPUs."""

import os
import re
import shutil
import socket
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmrit._base.errors import note

_DRIVER = Path("/proc/driver/nvidia/version")
_CUDA_13_DRIVER = 580  # the oldest that runs CUDA 13


def free_bytes(device: Any, processes: int) -> int | None:
    """The bytes that this process can still take, if it is one of ``processes`` on the device.

    By default JAX sets aside 3/4 of a GPU at its first allocation, or as much of that as is left.
    Told not to, it still reports 3/4 as the limit of every process.
    """
    if (device.memory_stats() or {}).get("pool_bytes") == 0:
        jax.device_put(np.int8(0), device).block_until_ready()
    if "bytes_limit" not in (stats := device.memory_stats() or {}):
        return None
    grows = os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE", "").lower() in ("false", "0")
    own = (not grows and stats.get("pool_bytes")) or stats["bytes_limit"] // processes
    return max(int(own - stats.get("bytes_in_use", 0)), 0)


def visible() -> tuple[str, str | None]:
    """Processes that give the same answer have the same GPUs."""
    return socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES")


@cache
def note_if_unused() -> None:
    """Say, once, that there is a driver which JAX does not use, unless that is by choice."""
    chosen = getattr(jax.config, "jax_platforms", None) or visible()[1] in ("", "-1")
    if chosen or jax.default_backend() != "cpu":
        return
    if _DRIVER.exists() or shutil.which("nvidia-smi"):
        text = _DRIVER.read_text(errors="replace") if _DRIVER.exists() else ""
        version = re.search(r"\b(\d{3,})\.\d+", text)
        extra = "cuda13" if version and int(version[1]) >= _CUDA_13_DRIVER else "cuda12"
        note(
            "this machine has an NVIDIA driver, but JAX runs on the CPU; install "
            f"jaxmrit[{extra}] to use the GPU, or set JAX_PLATFORMS=cpu to stay on the CPU"
        )
