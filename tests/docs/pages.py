"""Running what a page shows, and comparing what it prints."""

import math
import re
import shlex
import subprocess
import sys
from pathlib import Path

from jaxmrit._cli.main import main

ROOT = Path(__file__).parent.parent.parent
_NUMBER = re.compile(r"-?\d+\.\d+(?:e[-+]\d+)?|\de-\d+")


def blocks(text):
    """Each block of code, with its language."""
    return re.findall(r"^```(sh|python|text)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def run_commands(block):
    for line in block.replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "python":
            subprocess.run([sys.executable, *words], check=True)
        elif program != "pip":  # .ci/run follows the README in an empty environment
            assert program == "jaxmrit" and main(words) == 0, line
            written = [word for word in words if re.search(r"\.(html|png|csv|jaxmrit)$", word)]
            assert all(Path(each).stat().st_size for each in written)


def reads_the_same(shown, found):
    """The same words and counts, and decimals that differ only as two machines' rounding may."""

    def is_close(a, b):
        if "e" in a + b and float(a) * float(b) > 0:
            return math.isclose(*(math.log(abs(float(k))) for k in (a, b)), rel_tol=0.02)
        last_digit = 10 ** -len(a.partition(".")[2])
        return math.isclose(float(a), float(b), rel_tol=0.01, abs_tol=1.01 * last_digit)

    one, other = (_NUMBER.sub("#", text).split() for text in (shown, found))
    return one == other and all(map(is_close, *map(_NUMBER.findall, (shown, found))))
