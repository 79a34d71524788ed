"""A progress bar for long work."""

import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxmrit._base.errors import require

_DELAY_SECONDS = 2


@contextmanager
def progress_bar(
    wanted: bool | None, total: int | None, unit: str
) -> Iterator[Callable[[int], object]]:
    """Yields ``advance(n)``. By default a bar shows only on a terminal or notebook, after 2 s."""
    notebook = "ipykernel" in sys.modules
    watched = notebook or (sys.stderr is not None and sys.stderr.isatty())
    if not (wanted or (wanted is None and watched and importlib.util.find_spec("tqdm"))):
        yield lambda _: None
        return
    widgets = notebook and importlib.util.find_spec("ipywidgets")
    tqdm = require("tqdm.auto" if widgets else "tqdm", "io").tqdm
    delay = 0 if wanted else _DELAY_SECONDS
    with tqdm(
        total=total, unit=f" {unit}", unit_scale=True, delay=delay, leave=bool(wanted)
    ) as bar:
        yield bar.update
