"""Notes to the user, and the error for a missing extra."""

import importlib
import inspect
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType, ModuleType

_LISTENING: ContextVar[tuple[list[str], ...]] = ContextVar("listening", default=())
_HELD = ContextVar("held", default=False)


class JaxmritWarning(UserWarning):
    """A note on the input, such as a column that was left out."""


def note(message: str) -> None:
    """Warn at the first caller outside this package."""
    for notes in _LISTENING.get():
        notes.append(message)
    if _HELD.get():
        return
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "jaxmrit":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxmritWarning, stacklevel=level)


@contextmanager
def kept_notes() -> Iterator[list[str]]:
    """Gives the list of this thread's notes from here on. They are still warnings too."""
    notes: list[str] = []
    token = _LISTENING.set((*_LISTENING.get(), notes))
    try:
        yield notes
    finally:
        _LISTENING.reset(token)


@contextmanager
def held_notes() -> Iterator[list[str]]:
    """As `kept_notes`, but nobody else sees them."""
    notes: list[str] = []
    listening, held = _LISTENING.set((notes,)), _HELD.set(True)
    try:
        yield notes
    finally:
        _LISTENING.reset(listening)
        _HELD.reset(held)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.split('.')[0]}, which comes with the '{extra}' extra: "
            f"install jaxmrit[{extra}]"
        ) from error


def is_out_of_memory(error: BaseException) -> bool:
    """JAX reports a failed allocation under several types, so this goes by the message.

    The last phrase is Python's, when there is no room for a thread's stack.
    """
    phrases = "resource_exhausted", "out of memory", "can't start new thread"
    return isinstance(error, MemoryError) or any(each in str(error).lower() for each in phrases)


def is_from(value: object, library: str, *classes: str) -> bool:
    """``isinstance`` for a library that is imported only if the caller has done so."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, c) for c in classes))
