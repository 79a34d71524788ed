"""Names and numbers as text."""

import math
import re
import unicodedata
from collections.abc import Sequence

_WIDEST = 40
"""Characters of a name in a table, so that two names and their numbers fit a terminal."""


def printable(name: object) -> str:
    """A name on one line, with control characters spelled out so a terminal cannot obey them."""
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else repr(c)[1:-1]
        for c in str(name)
    )


def shorten(name: object, limit: int = _WIDEST) -> str:
    """Cut the middle of a long name, since related columns often differ only at the end."""
    text = printable(name)
    tail = (limit - 2) // 2
    return text if len(text) <= limit else f"{text[: limit - 2 - tail]}..{text[-tail:]}"


def number(value: float) -> str:
    if math.isnan(value):
        return "-"
    if value <= 1.1e-300:
        return "<1e-300"
    return f"{value:.3f}" if value >= 0.001 else f"{value:.1e}"


def compact(value: float, digits: int = 3) -> str:
    """A number for a tick, such as 0.25, 1990, 35k or 1.2e15."""
    for size, prefix, least in ((1e9, "G", 1e9), (1e6, "M", 1e6), (1e3, "k", 1e4), (1, "", 100)):
        if least <= abs(value) < 1e12:
            return f"{value / size:.{max(digits, len(str(round(abs(value) / size))))}g}{prefix}"
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value + 0:.{digits}g}")


def signed(value: float, digits: int = 2) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}f}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[object], most: int = 12) -> str:
    return ", ".join(map(printable, names[:most])) + ", ..." * (len(names) > most)


def in_words(items: Sequence[object], most: int = 12) -> str:
    """As in "a, b and c"."""
    words = list(map(printable, items[:most])) + [f"{len(items) - most:,} more"] * (
        len(items) > most
    )
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
