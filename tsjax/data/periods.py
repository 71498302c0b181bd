"""Finding cycles in the training rows."""

import numpy as np
from numpy.typing import NDArray

from tsjax.data.dataset import Dataset


def autocorrelation(dataset: Dataset, max_lag: int) -> NDArray[np.float64]:
    """The detrended autocorrelation at lags 0 to `max_lag`, averaged over channels."""
    values = dataset.values[: dataset.splits.train_end].astype(np.float64)
    basis = np.vander(np.linspace(-1, 1, len(values)), 2)
    values = values - basis @ np.linalg.lstsq(basis, values)[0]
    power = np.abs(np.fft.rfft(values, 2 * len(values), axis=0)) ** 2
    curve = np.fft.irfft(power.mean(axis=1))[: min(max_lag + 1, len(values))]
    return curve / max(curve[0], 1e-12)


def find_periods(dataset: Dataset) -> tuple[int, ...]:
    """The cycle lengths of the training rows, the best W first."""
    curve = autocorrelation(dataset, dataset.splits.train_end // 3)
    found: list[int] = []
    for lag in (7, 12, 24, 52, 96, 144, 168, 288):
        if lag < len(curve) and curve[lag] > curve[lag // 2] + 0.05:
            if not found or (lag % found[0] == 0 and curve[lag] > curve[found[0]]):
                found.insert(0, lag)
    return tuple(found)
