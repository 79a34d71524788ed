"""The class that causal-learn's ``register_ci_test`` asks for."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from causallearn.utils.cit import CIT_Base

_Test = Callable[[np.ndarray, int, int, list[int]], tuple[float, float]]


class CausalLearnTest(CIT_Base):
    """Returns p-values, which causal-learn compares with its alpha."""

    def __init__(self, data: np.ndarray, name: str, test: _Test, settings: str, **kwargs: Any):
        super().__init__(data, **kwargs)
        self.check_cache_method_consistent(name, settings)
        self._test = test

    @classmethod
    def named(cls, name: str, test: _Test, settings: str) -> type:
        """A subclass that causal-learn can build from the data alone."""

        class Bound(CausalLearnTest):
            def __init__(self, data: np.ndarray, **kwargs: Any) -> None:
                super().__init__(data, name, test, settings, **kwargs)

        return Bound

    def __call__(self, X: int, Y: int, condition_set: Iterable[int] | None = None) -> float:
        (x,), (y,), given, key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
        if key not in self.pvalue_cache:
            self.pvalue_cache[key] = self._test(self.data, x, y, given)[1]
        return float(self.pvalue_cache[key])
