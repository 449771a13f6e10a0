"""The data of a calibration, beside what the model makes of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eqmodel._language.declarations import Named
from eqmodel._results import saved_layout

_ARRAYS = ("observed", "weights", "fitted")


@dataclass(eq=False)
class Observation:
    """One key of `observed`, with a flat entry for each of the quantity's. Where none was observed the weight is 0."""

    quantity: Named
    observed: np.ndarray
    weights: np.ndarray
    fitted: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        return self.observed - self.fitted

    @property
    def squares(self) -> np.ndarray:
        """Each entry's term in the sum of squares."""
        return np.where(self.weights > 0, self.weights * self.residuals**2, 0.0)

    def encoded(self) -> dict[str, Any]:
        return saved_layout.encode_array(self.quantity) | {name: getattr(self, name) for name in _ARRAYS}

    @classmethod
    def decoded(cls, stored: dict[str, Any]) -> "Observation":
        quantity = saved_layout.decode_array(stored)
        return cls(quantity, *(np.array(stored[name], dtype=float).reshape(quantity.size) for name in _ARRAYS))
