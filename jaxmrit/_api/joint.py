"""The entry point for several columns at once."""

from typing import Any, Unpack

from jaxmrit._base.options import TestOptions, parse_options, shows_options
from jaxmrit._data.coding import Coding
from jaxmrit._data.request import table_request
from jaxmrit._devices.launcher import Launcher, Load
from jaxmrit._results.single import JointResult, verdict_fields
from jaxmrit._testers.joint import MAX_VARIABLES, joint_record
from jaxmrit._testers.notes import note_serial


@shows_options
def joint_test(
    data: Any, given: Any = None, *, layer: str | None = None, **options: Unpack[TestOptions]
) -> JointResult:
    """Test whether all the columns of ``data`` are mutually independent.

    This finds dependence that no pair shows. It takes 2 to 10 columns, and two columns give the
    result of `independence_test`. ``given`` is as for `pairwise`. A grid's Bayes factor is that of
    `table_test`, with a margin for each column.

    >>> import numpy as np, jaxmrit as jm
    >>> a, b = np.random.default_rng(0).integers(2, size=(2, 200))
    >>> xor = {"a": a, "b": b, "c": a ^ b}
    >>> jm.pairwise(xor).independent.all().item(), jm.joint_test(xor).independent
    (True, False)
    """
    checked, _ = parse_options(options, TestOptions, pvalue=True)
    if options.get("subject") is not None and not checked.lags:
        raise ValueError("joint_test takes subject only with lags; pairwise takes it without")
    # Every column was asked for by name here, so none may be skipped.
    request = table_request(data, Coding.of(options), given=given, layer=layer, skip=False)
    if len(request.columns) > MAX_VARIABLES:
        raise ValueError(
            f"joint_test takes at most {MAX_VARIABLES} columns, because its grid doubles with "
            f"each one; data has {len(request.columns)}, so pass fewer or use pairwise"
        )
    record = joint_record(request.columns, request.given, checked, Launcher(load=Load(pairs=1)))
    note_serial(request, checked)
    columns, held = (tuple(c.name for c in each) for each in (request.columns, request.given))
    return JointResult(columns, held, **verdict_fields(record, checked))
