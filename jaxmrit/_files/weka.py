"""ARFF as Weka reads it, written again in the narrower form that liac-arff takes."""

import re

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_COMMENT = re.compile(rf"({_QUOTED})|%.*")
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)")
_GAP = re.compile(rf"({_QUOTED})|\s*,\s*|\s+")
_READ_AS = {"integer": "numeric", "date": "string"}
"""Weka takes an integer for any number, where liac-arff would cut it short. That has no dates."""


def normalised(text: str) -> tuple[str, dict[str, str]]:
    """The text, line for line, and the first word of each attribute's declared type."""
    lines, kinds, in_data = [], {}, False
    for line in text.split("\n"):
        if "%" in line:
            line = _COMMENT.sub(lambda match: match[1] or "", line)
        line = line.strip()
        if in_data:
            line = line if "," in line or line.startswith("{") else _with_commas(line)
        elif match := _ATTRIBUTE.fullmatch(line):
            name, kind = match.groups()
            word = kinds[name.strip("'\"")] = re.split(r"\W", kind)[0].lower()
            line = f"@attribute {name} {_READ_AS.get(word, word) or kind}"
        elif line.lower().startswith("@relation"):
            line = "@relation table"
        in_data |= line.lower() == "@data"
        lines.append(line)
    return "\n".join(lines), kinds


def _with_commas(line: str) -> str:
    return _GAP.sub(lambda match: match[1] or ",", line)
