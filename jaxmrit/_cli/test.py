"""``jaxmrit test``."""

import json
import math
from argparse import Namespace
from dataclasses import fields, replace
from typing import Any

import numpy as np

from jaxmrit._base.haste import in_haste
from jaxmrit._base.options import DeviceOptions, parse_options
from jaxmrit._cli import steps
from jaxmrit._cli.console import Console
from jaxmrit._data.coding import Coding
from jaxmrit._data.pairs import Rectangle
from jaxmrit._data.request import table_request
from jaxmrit._files.export import VERSION


def run(args: Namespace, console: Console) -> None:
    steps.check_outputs(args)
    frame, other = steps.read_both(args, args.given or [], only=[args.x, args.y])
    given, pair = steps.given_names(args, frame), [args.x, args.y]
    if other is not None and not (args.x in frame and args.y in other):
        pair.reverse()
    for name, table in zip(pair, (frame, frame if other is None else other), strict=True):
        if name not in table:
            each = ", of each table" * (other is not None)
            raise ValueError(f"unknown column {name!r}; X and Y each name one column{each}")
        if name in given:
            raise ValueError(f"column {name!r} is both tested and in --given; drop it from one")
    from jaxmrit._api.single import tested

    with steps.timed(console, args), in_haste(steps.haste_for(args, 1)):
        options = steps.chosen_options(args, "pvalue")
        chosen = steps.adjusted(args, frame, other)
        chosen |= {"pairs": [pair], "given": set(given), "other": other}
        request = table_request(frame, Coding.of(options), **chosen)
        ends = sorted(request.columns, key=lambda column: column.name != args.x)
        request = replace(request, columns=[ends[0], ends[-1]], pairs=Rectangle(1, 1), split=1)
        result = tested(request, *parse_options(options, DeviceOptions, pvalue=True))
        interval = result.interval() if args.interval else None
    if args.plot:
        steps.save_plot(result.plot(), args.plot)
    if args.json:
        names = [field.name for field in fields(result) if not field.name.startswith("_")]
        record = {name: _jsonable(getattr(result, name)) for name in names}
        shown = ("x", "y", "observed", "expected", "pvalue", "rows")
        record["regions"] = [{k: _jsonable(getattr(r, k)) for k in shown} for r in result.regions()]
        for name in ("strength", "trend") if interval else ():
            record[f"{name}_interval"] = list(map(_jsonable, getattr(interval, name)))
        print(json.dumps(record | {"format_version": VERSION}, default=str))
    else:
        print(result, *filter(None, [interval, result.regions()]), sep="\n\n")


def _jsonable(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return (value.astype(str) if value.dtype.kind in "mM" else value).tolist()
    return None if isinstance(value, float) and math.isnan(value) else value
