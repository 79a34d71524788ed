"""Names that survive pgmpy's BIF, XMLBIF and NET files."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

_SPELLED = {"<": "lt_", ">": "gt_", "+": "_plus", "%": "_percent"}


class Alias(str):
    """A file-safe name that also compares equal to the ``original``, so queries can use either."""

    original: Hashable

    def __new__(cls, text: str, original: Hashable) -> "Alias":
        alias = super().__new__(cls, text)
        alias.original = original
        return alias

    def __getnewargs__(self) -> tuple[Any, ...]:
        return str(self), self.original

    def __hash__(self) -> int:
        return hash(self.original)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Alias):
            other = other.original
        same_text = isinstance(other, str) and str(self) == other
        return same_text or (self.original == other) in (True,)

    def __ne__(self, other: object) -> bool:
        return not self == other


def node_names(names: Sequence[Hashable]) -> list[Hashable]:
    """File-safe names: all text, since pgmpy sorts them, and unique in lower case, for BIF."""
    texts = _distinct(names, r"[A-Za-z0-9_-]+", lambda text: text.lower())
    return [
        n if isinstance(n, str) and n == t else Alias(t, n)
        for n, t in zip(names, texts, strict=True)
    ]


def state_names(states: Sequence[Hashable]) -> list[Hashable]:
    """File-safe states that stay distinct when XMLBIF's writer makes punctuation underscores."""
    texts = _distinct(states, r"[A-Za-z0-9_.+-]+", lambda text: re.sub(r"\W+", "_", text))
    return [s if str(s) == t else Alias(t, s) for s, t in zip(states, texts, strict=True)]


def _distinct(values: Sequence[Hashable], safe: str, as_read: Any) -> list[str]:
    """Each value's text, in ASCII unless it matches ``safe``, numbered if ``as_read`` clashes."""
    texts, found, taken = list(map(str, values)), {}, set()
    for index in sorted(range(len(texts)), key=lambda k: not re.fullmatch(safe, texts[k])):
        stem = texts[index] if re.fullmatch(safe, texts[index]) else _plain(texts[index])
        # BIF's reader finds these words wherever they are, and takes digits after them for a table.
        text = stem = re.sub(r"(table|default)(?=[\d.+-]|[eE])", r"\1_", stem)
        count = 1
        while as_read(text) in taken:
            text = f"{stem}_{(count := count + 1)}"
        taken.add(as_read(text))
        found[index] = text
    return [found[index] for index in range(len(texts))]


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", "".join(_SPELLED.get(c, c) for c in text))
    letters = "".join(c for c in letters if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9-]+", "_", letters).strip("_") or "unnamed"
