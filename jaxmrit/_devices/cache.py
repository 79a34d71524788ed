"""Compiled kernels in the user's cache folder, so that only the first run waits for them."""

import contextlib
import hashlib
import math
import os
import pickle
import platform
import secrets
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from jaxmrit._base.atomic import atomic_write
from jaxmrit._base.errors import note
from jaxmrit._base.identity import imported_digest, source_digest

MAX_BYTES = 2**28
"""Room for a few hundred kernels. Those used longest ago go first."""
_LAYERS = "_base", "_kernel", "_devices"
"""The folders whose source is hashed into every cache key, besides the kernel's own folder."""
_DIGEST = hashlib.sha256().digest_size


def _location() -> Path:
    if os.path.isabs(base := os.environ.get("JAX_COMPILATION_CACHE_DIR", "")):
        return Path(base, "jaxmrit")
    if os.path.isabs(base := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(base, "jaxmrit")
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home(), "jaxmrit", "Cache")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "jaxmrit"


def folder() -> Path | None:
    """The cache folder, or None. Its programs are executed, so only this user may write to it."""
    chosen = os.environ.get("JAXMRIT_CACHE")
    if chosen == "off":
        return None
    try:
        path = Path(chosen).expanduser() if chosen else _location()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except (OSError, RuntimeError) as error:
        _note_refusal(f"their folder cannot be made ({error})")
        return None
    if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        _note_refusal(f"another user can write to {str(path)!r}")
        return None
    return path


@cache
def _note_refusal(reason: str) -> None:
    """Warn that the cache is not used, once in a process for each reason."""
    note(
        f"compiled kernels are not kept, so each run compiles them again: {reason}; set "
        "JAXMRIT_CACHE to a folder of your own, or to off"
    )


@cache
def _environment() -> str:
    """All that machine code depends on, beside the kernel's own source and arguments."""
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = jax.__version__, jaxlib.__version__, np.__version__, sys.version
    return repr((versions, processor, os.environ.get("XLA_FLAGS")))


def entry(key: object, devices: Sequence[Any], *folders: str) -> Path | None:
    """The cache file of the kernel that ``key`` describes, whose source is in ``folders``.

    None with no cache, or if the source changed since import: this process may hold either code.
    """
    if (source := source_digest(*_LAYERS, *folders)) != imported_digest(*_LAYERS, *folders):
        return None
    kinds = [(each.id, each.device_kind, each.client.platform_version) for each in devices]
    about = key, source, _environment(), kinds
    home = folder()
    return home and home / f"{hashlib.sha256(repr(about).encode()).hexdigest()[:32]}.kernel"


def apart_from_jax(function: Any) -> contextlib.AbstractContextManager[Any]:
    """Keeps the compile of ``function``, which it renames, out of JAX's own cache.

    A program that was loaded from there cannot be saved here, since it loses its machine code. The
    new name prevents a hit. JAX has no public way to prevent a write for one thread.
    """
    function.__name__ = f"{function.__name__}_{secrets.token_hex(8)}"
    try:
        from jax._src.config import persistent_cache_min_compile_time_secs
    except ImportError:
        return contextlib.nullcontext()
    return persistent_cache_min_compile_time_secs(math.inf)


class Saved(NamedTuple):
    """A kernel as it was read from its file."""

    path: Path
    serialised: tuple[bytes, Any, Any]
    shapes: list[tuple[Any, Any]]
    """The shape and the type of each result."""

    @property
    def gives(self) -> Any:
        leaves = (jax.ShapeDtypeStruct(*each) for each in self.shapes)
        return jax.tree.unflatten(self.serialised[2], leaves)

    def load(self, devices: Sequence[Any]) -> Any:
        """The kernel, or None if it will not load. Other threads can run meanwhile."""
        try:
            if b"lapack" in self.serialised[0]:  # JAX links LAPACK when it first lowers a call
                with jax.default_device(devices[0]):
                    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
            found = serialize_executable.deserialize_and_load(
                *self.serialised, devices[0].client, devices
            )
        except Exception:  # whatever went wrong, compiling again mends it
            return None
        with contextlib.suppress(OSError):
            self.path.touch()
        return found


def read(path: Path) -> Saved | None:
    """None if the file is absent or damaged."""
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(path.name.encode() + content[_DIGEST:]).digest() == content[:_DIGEST]:
            return Saved(path, *pickle.loads(content[_DIGEST:]))
    return None


def save(path: Path, kernel: Any, gives: Any) -> None:
    with contextlib.suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        shapes = [(each.shape, each.dtype) for each in jax.tree.leaves(gives)]
        content = pickle.dumps((serialize_executable.serialize(kernel), shapes))
        with atomic_write(path) as file:
            file.write(hashlib.sha256(path.name.encode() + content).digest() + content)
        room = MAX_BYTES
        kept = [(each.stat(), each) for each in path.parent.glob("*.kernel")]
        for status, each in sorted(kept, key=lambda pair: -pair[0].st_mtime_ns):
            room -= status.st_size
            if room < 0:
                each.unlink()
