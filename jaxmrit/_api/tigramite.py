"""The class that tigramite's PCMCI and its kin ask for."""

from collections.abc import Callable
from typing import Any

import numpy as np
from tigramite.independence_tests.independence_tests_base import CondIndTest

_Test = Callable[[np.ndarray, int, int, list[int], list[int]], tuple[float, float]]


class TigramiteTest(CondIndTest):
    """``test`` takes a table, two of its columns, those given and those that are discrete.

    It returns the strength and the p-value, so that one run serves for both.
    """

    measure, two_sided = "jaxmrit", False

    def __init__(self, test: _Test, mask_type: str | None) -> None:
        super().__init__(mask_type=mask_type)
        self._test, self._pvalue = test, np.nan

    def get_dependence_measure(
        self, array: np.ndarray, xyz: np.ndarray, data_type: np.ndarray | None = None
    ) -> float:
        """``array`` is ``[variables, N]``, and ``xyz`` is 0, 1 or 2 for each of them.

        Those mean X, Y and given. Over all pairs of an X and a Y, this returns the largest
        strength, and keeps the smallest p-value with Bonferroni's correction.
        """
        x, y, given = (np.flatnonzero(xyz == role).tolist() for role in range(3))
        discrete = [] if data_type is None else np.flatnonzero(data_type.all(1)).tolist()
        found = np.array([self._test(array.T, a, b, given, discrete) for a in x for b in y])
        self._pvalue = min(found[:, 1].min() * len(found), 1)
        return float(found[:, 0].max())

    def get_analytic_significance(self, *_: Any, **__: Any) -> float:
        """tigramite asks for this right after the measure."""
        return float(self._pvalue)
