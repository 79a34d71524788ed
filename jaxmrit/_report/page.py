"""Filling in the template. Jinja escapes every value, so a name stays text."""

import base64
import hashlib
import os
import sys
from collections import Counter
from importlib.resources import files
from pathlib import Path
from typing import Any

from jaxmrit._base.atomic import atomic_write
from jaxmrit._base.errors import kept_notes, require
from jaxmrit._base.text import number, plural, printable, signed
from jaxmrit._modules.directness import directness
from jaxmrit._modules.duplicates import NEAR_COPY
from jaxmrit._modules.result import Modules, members_of, modules_of
from jaxmrit._report import qq, sketch
from jaxmrit._report.findings import Findings, findings
from jaxmrit._results.kept import Kept

_FEATURED = 6  # the pairs of each list whose plots are shown first
_FIELDS = "x", "y", "strength", "trend", "log_bayes_factor", "n", "confounded"


def write_report(result: Kept, path: str | os.PathLike[str], resolution: float) -> None:
    suffix = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else None
    if suffix not in (".html", ".htm"):
        raise ValueError(f"path must name a file that ends in .html, got {path!r}")
    if not (target := Path(path).expanduser()).parent.is_dir():
        raise ValueError(f"path {str(path)!r} is in a folder that does not exist")
    jinja = require("jinja2", "report")
    require("networkx", "report")
    environment = jinja.Environment(
        loader=jinja.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {f.__name__: f for f in (number, plural, printable, signed)}
    with kept_notes() as notes:
        modules = modules_of(result, resolution)
    found = findings(result)
    pairs = _pairs(found, modules)
    script = (files(__package__) / "table.js").read_text("utf-8")
    page = environment.get_template("page.html").render(
        notes=[*found.origin.account.notes, *notes],
        account=found.origin.account,
        request=found.origin.request,
        options=found.origin.options,
        found=found,
        modules=modules,
        members=[] if modules is None else members_of(modules),
        pairs=pairs,
        featured={kind: _featured(pairs, kind) for kind in ("direct", "missed")},
        qq=found.origin.account.shuffled and qq.plot(found.origin.account.shuffled),
        near_copy=NEAR_COPY,
        frame=sketch,
        version=sys.modules["jaxmrit"].__version__,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with atomic_write(target) as file:
        file.write(page.encode(errors="backslashreplace"))


def _pairs(found: Findings, modules: Modules | None) -> list[dict[str, Any]]:
    """Each pair once, with its index in each of the ``lists`` that it is in."""
    pairs: dict[tuple[Any, Any], dict[str, Any]] = {}
    for kind, listed in (("direct", found.direct), ("missed", found.missed)):
        fields = {name: listed[name].tolist() for name in _FIELDS}
        fields |= {"qvalue": listed.qvalue.tolist(), "q": listed.shown_qvalues()}
        fields["directness"] = directness(listed).tolist()
        for index, detail in enumerate(found.origin.grids(listed.records)):
            pair = {name: values[index] for name, values in fields.items()}
            ends = pair["x"], pair["y"]
            labels = sorted({modules.labels[end] for end in ends} - {-1}) if modules else []
            pair |= {"id": len(pairs), "plot": sketch.sketch(detail), "modules": labels}
            pairs.setdefault(ends, pair | {"lists": {}})["lists"][kind] = index
    return list(pairs.values())


def _featured(pairs: list[dict[str, Any]], kind: str) -> list[dict[str, Any]]:
    """The first _FEATURED of a list, once pairs that repeat an earlier column are moved back."""
    listed = sorted((p for p in pairs if kind in p["lists"]), key=lambda p: p["lists"][kind])
    seen, repeats = Counter[Any](), []
    for pair in listed:
        repeats.append(max(seen[pair["x"]], seen[pair["y"]]))
        seen.update([pair["x"], pair["y"]])
    return [listed[k] for k in sorted(range(len(listed)), key=repeats.__getitem__)[:_FEATURED]]
