"""Telling the columns that only number or name the rows from those to test."""

import re

import numpy as np
import pandas as pd

from jaxmrit._data.encode import MAX_LEVELS, looks_like_id
from jaxmrit._data.ids import ID_NAME

_MEASURED_NAME = re.compile(r"(?i)[xyzt]|time|day|week|month|year|step|age|dose|epoch|rank")
"""A first column with such a name is data, even if it counts 1, 2, 3."""


def row_labels(frame: pd.DataFrame) -> dict[str, str]:
    """Map the name of each column that only labels the rows to "row numbers" or "an ID"."""
    found = {}
    for index, (name, column) in enumerate(frame.items()):
        if isinstance(column.dtype, pd.SparseDtype):
            continue
        if column.dtype.kind in "iuf" and len(column) > 2 and _is_whole(column):
            steps_by_one = column.iloc[0] in (0, 1) and (column.diff().iloc[1:] == 1).all()
            leading = index == 0 and frame.shape[1] > 2 and not _MEASURED_NAME.fullmatch(str(name))
            named = bool(ID_NAME.search(str(name)))
            if steps_by_one and (leading or named):
                found[str(name)] = "row numbers"
            elif named and column.is_unique:
                found[str(name)] = "an ID"
        elif pd.api.types.infer_dtype(column) == "string":
            distinct = column.nunique()
            if distinct > MAX_LEVELS or looks_like_id(distinct, column.count()):
                found[str(name)] = "an ID"
    return found


def _is_whole(column: pd.Series) -> bool:
    values = column.to_numpy(float, na_value=np.nan)
    return bool((values == np.round(values)).all())
