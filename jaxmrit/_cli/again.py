"""The commands that a report gives for the pairs that it lacks."""

import shlex
from argparse import Namespace
from pathlib import PurePath

from jaxmrit._report.parts import Rest

_WITH_A_VALUE = {
    "--report", "--out", "--plot", "--plot-kind", "--modules", "--graph", "--save", "--top",
    "--sort", "--neighbors", "--resolution", "--checkpoint", "--scheduler",
}  # fmt: skip
"""Flags that say what to show or where to run, and not what to test."""


def again(args: Namespace, partners: int | None) -> Rest:
    """``partners`` is the most that a column has, if --target can list them."""
    words = _question(args)
    if getattr(args, "save", None) and not getattr(args, "neighbors", None):
        words = ["show", PurePath(args.save).name]
    start = shlex.join(["jaxmrit", *words])
    if getattr(args, "lacks_pairs", False):
        start = "jaxmrit pairs FILE [the flags that made the saved result]"
    has_target = any(word.split("=")[0] == "--target" for word in words)
    column = (
        ""
        if has_target or getattr(args, "shuffled", False) or not partners
        else f"{start} --top {partners} --target={{}}"
    )
    return Rest(column, f"{start} --out pairs.csv")


def _question(args: Namespace) -> list[str]:
    """The user's own words. Files lose their folders, since reports are shared."""
    paths = {getattr(args, name, None) for name in ("file", "other", "meta")} - {None}
    kept, words = [], list(args.words)
    while words:
        flag, equals, value = (word := words.pop(0)).partition("=")
        if flag in _WITH_A_VALUE:
            del words[: not equals]
        elif word in paths or value in paths:
            kept.append(PurePath(word).name if word in paths else f"{flag}={PurePath(value).name}")
        elif word != "--methods":
            kept.append(word)
    return kept
