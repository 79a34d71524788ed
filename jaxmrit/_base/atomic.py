"""Files that appear whole or not at all."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

_STOPS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_UNFINISHED: set[Path] = set()


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Write beside ``path`` and rename at the end. On any failure an old file stays as it was."""
    if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
        with blamed_on(path), path.open("wb") as file:
            yield file
        return
    target = path.resolve()
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    with blamed_on(path, partial), _removed_at_the_end(partial):
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)


@contextmanager
def blamed_on(path: Path | str, stand_in: Path | None = None) -> Iterator[None]:
    """Name ``path`` in a system error that names no file, as on a full disk, or its stand-in."""
    try:
        yield
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(stand_in)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error


@contextmanager
def _removed_at_the_end(partial: Path) -> Iterator[None]:
    """SIGTERM would end the process with no clean-up, so it is caught meanwhile, unless the
    program has a handler of its own. Only the main thread can do that."""
    is_main = threading.current_thread() is threading.main_thread()
    caught = [each for each in _STOPS if is_main and signal.getsignal(each) is signal.SIG_DFL]
    _UNFINISHED.add(partial)
    try:
        for each in caught:
            signal.signal(each, _clean_up_and_stop)
        yield
    finally:
        partial.unlink(missing_ok=True)
        _UNFINISHED.discard(partial)
        for each in caught:
            signal.signal(each, signal.SIG_DFL)


def _clean_up_and_stop(number: int, _: object) -> None:
    for partial in list(_UNFINISHED):
        partial.unlink(missing_ok=True)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
