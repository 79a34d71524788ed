"""Telling one copy of the package from another, which a version number does not.

The package imports this module first, and most others only when they are needed. So after an
upgrade, a process that was already open may hold any mix of the old code and the new.
"""

import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def _digests(*layers: str) -> dict[str, bytes]:
    """A hash of each source file in these folders, or in the package, whatever its line endings."""
    paths = (path for layer in layers or ("",) for path in (_PACKAGE / layer).rglob("*.py"))
    texts = {path.relative_to(_PACKAGE).as_posix(): path.read_text("utf-8") for path in paths}
    return {name: hashlib.sha256(text.encode()).digest() for name, text in texts.items()}


_AT_IMPORT = _digests()


def _combined(digests: dict[str, bytes], layers: tuple[str, ...]) -> str:
    chosen = (digests[name] for name in sorted(digests) if name.startswith(layers or ""))
    return hashlib.sha256(b"".join(chosen)).hexdigest()


def imported_digest(*layers: str) -> str:
    """A hash of the code in these folders of the package, or in all of it, as it was imported."""
    return _combined(_AT_IMPORT, layers)


def source_digest(*layers: str) -> str:
    """`imported_digest`, joined with that of the files if they have changed since."""
    try:
        now = _combined(_digests(*layers), layers)
    except (OSError, UnicodeError):  # they are being replaced
        now = "unreadable"
    then = imported_digest(*layers)
    return then if now == then else hashlib.sha256((then + now).encode()).hexdigest()
