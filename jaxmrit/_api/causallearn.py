"""The class that causal-learn's ``register_ci_test`` asks for."""

import hashlib
import pickle
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from causallearn.utils.cit import CIT_Base

from jaxmrit._base.identity import source_digest

_Test = Callable[[np.ndarray, int, int, list[int]], tuple[float, ...]]


class CausalLearnTest(CIT_Base):
    """Returns p-values, which causal-learn compares with its alpha."""

    def __init__(self, data: np.ndarray, name: str, test: _Test, settings: str, **kwargs: Any):
        super().__init__(data, **kwargs)
        self.check_cache_method_consistent(name, settings)
        # causal-learn reuses a cache_path whatever the options, and hashes only the table's
        # corners. So each entry is filed under all that its p-value depends on.
        values = pickle.dumps(data.tolist()) if data.dtype.hasobject else data.tobytes()
        self._key = hashlib.sha256((settings + source_digest()).encode() + values).hexdigest()[:16]
        self._test = test

    @classmethod
    def named(cls, name: str, test: _Test, settings: str) -> type:
        """A subclass that causal-learn can call with the data alone.

        A local class cannot be pickled, so what it builds is of this class.
        """

        class Bound(CausalLearnTest):
            def __new__(cls, data: np.ndarray, **kwargs: Any) -> Any:
                return CausalLearnTest(data, name, test, settings, **kwargs)

        return Bound

    def __call__(self, X: int, Y: int, condition_set: Iterable[int] | None = None) -> float:
        (x,), (y,), given, key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
        key = f"{self._key} {key}"
        if key not in self.pvalue_cache:
            self.pvalue_cache[key] = self._test(self.data, x, y, given)[1]
        return float(self.pvalue_cache[key])
