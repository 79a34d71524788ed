"""`select` as a scikit-learn transformer."""

from typing import Any

import numpy as np

from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._base.errors import is_from, require
from jaxmrit._data.ids import check_same_rows, labels_of
from jaxmrit._selection.call import select

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402


def _is_frame(data: Any) -> bool:
    return is_from(data, "pandas", "DataFrame") or is_from(data, "polars", "DataFrame")


class Selector(SelectorMixin, BaseEstimator):
    """Keeps the columns that `jaxmrit.select` chooses, and those named in ``given``.

    For class labels coded as numbers, pass ``categorical="target"``. After ``fit``, ``selection_``
    is a `jaxmrit.Selection`, whose columns are named as in a data frame, or else numbered.
    ``transform`` keeps a data frame one.
    """

    def __init__(self, alpha: float = 0.05, given: Any = None, categorical: Any = None) -> None:
        self.alpha, self.given, self.categorical = alpha, given, categorical

    def fit(self, X: Any, y: Any) -> "Selector":
        """A data frame is passed on as it is, so that its categories stay categories."""
        if _is_frame(X):
            validate_data(self, X, y, skip_check_array=True)
            check_same_rows(("X", "y"), labels_of(X), labels_of(y))
            names, y = list(X.columns), y.array if is_from(y, "pandas", "Series") else y
        else:
            checks = {"ensure_all_finite": False, "ensure_min_samples": MIN_ROWS}
            X, y = validate_data(self, X, y, accept_sparse="csc", **checks)
            names = list(range(X.shape[1]))
        self.selection_ = select(
            X, y, given=self.given, alpha=self.alpha, categorical=self.categorical, progress=False
        )
        kept = {*self.selection_.columns, *self.selection_.given}
        self.support_ = np.array([name in kept for name in names])
        return self

    def transform(self, X: Any) -> Any:
        """A data frame gives a data frame, since its columns may have no type in common."""
        if not _is_frame(X):
            return super().transform(X)
        check_is_fitted(self)
        validate_data(self, X, skip_check_array=True, reset=False)
        return X[[name for name, keep in zip(X.columns, self.support_, strict=True) if keep]]

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags
