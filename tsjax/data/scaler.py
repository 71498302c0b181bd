"""Per-channel standardisation."""

import dataclasses
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclasses.dataclass(frozen=True, eq=False)
class Scaler:
    """Works in float64, so that a meter at 1e9 keeps its small variation. Channels come last."""

    mean: NDArray[np.float64]
    std: NDArray[np.float64]

    @classmethod
    def fit(cls, values: NDArray[np.float64]) -> Self:
        """From the observed cells of `values`. A constant channel gets a deviation of 1."""
        # The order of a sum follows the memory layout; one layout gives one result.
        values = np.ascontiguousarray(values)
        lowest = np.nanmin(values, axis=0)
        # Rounding gives a constant 0.1 a deviation of 1e-17, so compare the extremes instead.
        constant = lowest == np.nanmax(values, axis=0)
        return cls(
            mean=np.where(constant, lowest, np.nanmean(values, axis=0)),
            std=np.where(constant, 1.0, np.nanstd(values, axis=0)),
        )

    def transform(self, values: ArrayLike) -> NDArray[np.float64]:
        return (np.asarray(values, dtype=np.float64) - self.mean) / self.std

    def inverse(self, values: ArrayLike) -> NDArray[np.float64]:
        return np.asarray(values, dtype=np.float64) * self.std + self.mean

    def to_json(self) -> dict[str, Any]:
        return {"mean": self.mean.tolist(), "std": self.std.tolist()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return cls(np.array(stored["mean"], np.float64), np.array(stored["std"], np.float64))
