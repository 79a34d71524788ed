"""`select` as a scikit-learn transformer."""

from typing import Any

import numpy as np

from jaxmrit._api.selection import select
from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._base.errors import is_from, require
from jaxmrit._data.frames import as_keys

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402


class Selector(SelectorMixin, BaseEstimator):
    """Keeps the columns that `jaxmrit.select` chooses, and those named in ``given``.

    For class labels coded as numbers, pass ``categorical="target"``. After ``fit``, ``selection_``
    is the `Selection`, whose columns are named as in a data frame, or else numbered.
    """

    def __init__(self, alpha: float = 0.05, given: Any = None, categorical: Any = None) -> None:
        self.alpha, self.given, self.categorical = alpha, given, categorical

    def fit(self, X: Any, y: Any) -> "Selector":
        """A data frame is passed on as it is, so that its categories stay categories."""
        is_frame = is_from(X, "pandas", "DataFrame") or is_from(X, "polars", "DataFrame")
        array, values = validate_data(
            self,
            X,
            y,
            dtype=None if is_frame else "numeric",
            accept_sparse="csc",
            ensure_all_finite=False,
            ensure_min_samples=MIN_ROWS,
        )
        names = list(X.columns) if is_frame else list(range(array.shape[1]))
        if is_from(y, "pandas", "Series"):
            values = y.array
        self.selection_ = select(
            X if is_frame else array,
            values,
            given=None if self.given is None else set(as_keys(self.given)),
            alpha=self.alpha,
            categorical=self.categorical,
            progress=False,
        )
        kept = {*self.selection_.columns, *self.selection_.given}
        self.support_ = np.array([name in kept for name in names])
        return self

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags
