"""The natural order of labels: numbered answers, bands of numbers, and scales in words."""

import re
from collections.abc import Sequence
from typing import Any

MOST_STEPS = 40  # the most labels that an ordered scale may have
_NUMBER = r"\d+(?:[,. ]\d{3}(?!\d))*(?:[.,]\d+)?"
_UNDER = r"<=?|\u2264|under|below|less than|fewer than|younger than|up to"
_OVER = r">=?|\u2265|over|above|more than|older than|at least"
_LEADING = re.compile(
    rf"(?:({_UNDER})|({_OVER}))?\s*[(\[$\u20ac\u00a3]?\s*(-?(?:{_NUMBER}|inf))(.*)"
)
_TRAILING = re.compile(r".*\((\d+)\)")
_RANGE = re.compile(
    rf"\d[a-z%]*\s*(?:[-\u2013\u2014]|to|, )\s*\D?\d|^(?:{_UNDER}|{_OVER}) [\d$]|\d or "
)
_FACTORS = {"k": 1e3, "m": 1e6, "million": 1e6, "second": 1 / 60, "min": 1, "minute": 1, "hour": 60}
_FACTORS |= {"day": 1440, "week": 10_080, "month": 43_830, "year": 525_960}  # times are in minutes
_FACTOR = re.compile(rf"(?<![a-z])({'|'.join(_FACTORS)})s?\b")
_PERIOD = re.compile(r"(?:\b(?:per|an?|each|every) |/ ?)(hour|day|week|month|year)\b")
NO_ANSWER = re.compile(r"(?i)(n.?t|not) know|refus|not applic|prefer not|no (answer|opinion)")
"""Such an answer has a number in many surveys, but no place on their scale."""
_NOTHING = ("none", "never", "zero")
_DEGREES = re.findall(  # from the weakest to the strongest; "" stands for the bare word
    r"([^|]*)\|",
    "not at all|not|not very|not so|not too|a little|slightly|mildly|somewhat|tend to|fairly|"
    "rather|moderately||mostly|quite|very|highly|strongly|extremely|completely|totally|definitely|",
)
_MIDDLE = re.compile(
    r"neither\b.*|neutral|undecided|medium|moderate|average|fair|ok(ay)?|(about )?the same"
)
_OPPOSITES = {"low": "high", "bad": "good", "poor": "good", "difficult": "easy", "hard": "easy"}
_OPPOSITES |= {"oppose": "support", "worse": "better", "negative": "positive", "small": "large"}
_LADDERS = [  # common answer scales, each from its lowest step to its highest
    ladder.split("|")
    for ladder in (
        "never|almost never|very rarely|rarely|seldom|occasionally|sometimes|about half the time"
        "|often|frequently|very often|usually|most of the time|almost always|always",
        "never|yearly|monthly|weekly|daily",
        "not at all|very little|a little|somewhat|moderately|a moderate amount|quite a bit|a lot"
        "|very much|a great deal|extremely",
        "none|minimal|mild|moderate|severe|very severe|extreme",
        "none|low|medium|moderate|high|very high|critical",
        "terrible|very poor|poor|fair|average|good|very good|excellent",
        "xxs|xs|s|m|l|xl|xxl",
    )
]


def _by_number(label: str) -> tuple[float, int] | None:
    """A sort key: the label's number times its unit, then -1 for "under", 1 for "over" or 0."""
    if label in _NOTHING:
        return 0, -1
    if match := _LEADING.fullmatch(label):
        number = re.sub(r"[,. ](?=\d{3}(?!\d))", "", match[3]) if match[3][0] != "0" else match[3]
        factor, period = _FACTOR.search(_PERIOD.sub("", match[4])), _PERIOD.search(match[4])
        under = match[1] or re.search(r"(or|and) (less|fewer|under|below|younger)", match[4])
        over = match[2] or re.search(r"\+|(or|and) (more|over|above|older)", match[4])
        value = float(number.replace(",", ".").replace(" ", ""))
        # A word after a numbered answer, as in "2. once a week", is no unit.
        if not re.match(r"\s*[-.:=)]\s*[a-z]", match[4]):
            value *= (_FACTORS[factor[1]] if factor else 1) / (_FACTORS[period[1]] if period else 1)
        return value, bool(over) - bool(under)
    return (int(match[1]), 0) if (match := _TRAILING.fullmatch(label)) else None


def _by_degree(labels: list[str]) -> list[Any]:
    """Sort keys for one word at several strengths, perhaps with its opposite and a middle."""
    parts = []
    for label in labels:
        fitting = [d for d in _DEGREES if label.startswith(f"{d} ") or label.endswith(f" {d}")]
        degree = max(fitting, key=len, default="")
        word = label.removeprefix(degree).removesuffix(degree).strip()
        parts.append(None if _MIDDLE.fullmatch(label) else (word, _DEGREES.index(degree) + 1))
    words = sorted({part[0] for part in parts if part}, key=len)
    if len(words) == 2:
        for low, high in (words, words[::-1]):
            if _OPPOSITES.get(low) == high or re.fullmatch(f"(un|dis|in|im){re.escape(high)}", low):
                return [part[1] * (-1 if part[0] == low else 1) if part else 0 for part in parts]
    middle = _DEGREES.index("somewhat") + 0.5
    return [part[1] if part else middle for part in parts] if len(words) == 1 else [None]


def natural_order(labels: Sequence[str]) -> list[str] | None:
    """The labels from the lowest to the highest, if one rule gives each a rank of its own."""
    if not 3 <= len(labels) <= MOST_STEPS or any(map(NO_ANSWER.search, labels)):
        return None
    plain = [" ".join(label.lower().replace("_", " ").split()) for label in labels]
    ladders = ([each.index(p) if p in each else None for p in plain] for each in _LADDERS)
    rules: list[list[Any]] = [list(map(_by_number, plain)), *ladders, _by_degree(plain)]
    for keys in rules:
        if None not in keys and len(set(keys)) == len(keys):
            return [label for _, label in sorted(zip(keys, labels, strict=True))]
    return None


def is_banded(labels: Sequence[str]) -> bool:
    """Whether the cells that are not numbers are bands or numbered answers, not stray words."""
    if natural_order(labels) is None:
        return False
    return any(
        _RANGE.search(label.lower()) or re.search(r"\d\s*[-.:=)]\s*[^\W\d]", label)
        for label in labels
    )
