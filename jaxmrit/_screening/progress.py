"""A progress bar for long work."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from jaxmrit._base.errors import require

_DELAY_SECONDS = 2


@dataclass(frozen=True)
class Bar:
    """Call it with the amount of work that has just been done."""

    shown: Any = None

    def __call__(self, done: int) -> None:
        if self.shown is not None:
            self.shown.update(done)

    def describe(self, state: str) -> None:
        if self.shown is not None:
            self.shown.set_description_str(state, refresh=False)
            self.shown.update(0)


@contextmanager
def progress_bar(wanted: bool | None, total: int | None, unit: str) -> Iterator[Bar]:
    """By default a bar shows only on a terminal or in a notebook, after 2 s."""
    notebook = "ipykernel" in sys.modules
    watched = notebook or (sys.stderr is not None and sys.stderr.isatty())
    if not (wanted or (wanted is None and watched and importlib.util.find_spec("tqdm"))):
        yield Bar()
        return
    widgets = notebook and importlib.util.find_spec("ipywidgets")
    tqdm = require("tqdm.auto" if widgets else "tqdm", "io").tqdm
    delay = 0 if wanted else _DELAY_SECONDS
    with tqdm(
        total=total, unit=f" {unit}", unit_scale=True, delay=delay, leave=bool(wanted)
    ) as bar:
        yield Bar(bar)
