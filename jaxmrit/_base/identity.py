"""Telling one copy of the package from another, which a version number does not."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def source_digest(*layers: str) -> str:
    """A hash of the code in these folders of the package, or in all of it."""
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    for layer in layers or ("",):
        for path in sorted((package / layer).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text("utf-8").encode())
    return digest.hexdigest()
