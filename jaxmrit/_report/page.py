"""Filling in the template. Jinja escapes every value, and the script sets only text."""

import base64
import hashlib
import os
import sys
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from jaxmrit._base.atomic import atomic_write
from jaxmrit._base.errors import require
from jaxmrit._base.text import plural
from jaxmrit._report.parts import Measure, Page

_SCRIPTS = "elements", "downloads", "plots", "tables", "dialog", "page"
_DIGITS = 4  # significant ones, of the numbers in a page


def checked_path(path: Any) -> Path:
    """To be called before the work of making a page."""
    suffix = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else None
    if suffix not in (".html", ".htm"):
        raise ValueError(f"path must name a file that ends in .html, got {path!r}")
    if not (target := Path(path).expanduser()).parent.is_dir():
        raise ValueError(f"path {str(path)!r} is in a folder that does not exist")
    require("jinja2", "report")
    return target


def write(page: Page, target: Path) -> None:
    jinja = require("jinja2", "report")
    environment = jinja.Environment(
        loader=jinja.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["plural"] = plural
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script = "\n".join((files(__package__) / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    text = environment.get_template("page.html").render(
        page=page,
        data=_data(page),
        version=sys.modules["jaxmrit"].__version__,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with atomic_write(target) as file:
        file.write(text.encode(errors="backslashreplace"))


def _data(page: Page) -> dict[str, Any]:
    plots, views = page.plots
    return {
        "entries": [{k: v for k, v in each._asdict().items() if v} for each in page.entries],
        "groups": [group._asdict() for group in page.groups],
        "ends": page.ends.tolist(),
        "found": page.is_found.astype(int).tolist(),
        "measures": [each._asdict() | {"values": _values(each)} for each in page.measures],
        "series": plots.series,
        "views": [
            view._asdict() | {"panels": [p._asdict() for p in view.panels]} for view in views
        ],
        "tables": {each.id: list(each.table) for each in page.sections if each.table is not None},
        "headings": page.headings,
        "arrows": list(map(int, page.arrows)),
        "rest": page.rest._asdict(),
    }


def _values(measure: Measure) -> list[Any]:
    if measure.style in ("text", "count"):
        return list(np.asarray(measure.values, object).tolist())
    values = np.asarray(measure.values, float)
    known = zip(values.tolist(), np.isfinite(values).tolist(), strict=True)
    if measure.style == "chance":
        return [float(f"{value:.{_DIGITS}g}") if is_known else None for value, is_known in known]
    return [round(value, _DIGITS) if is_known else None for value, is_known in known]
