"""A synthetic series that needs no download."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.clock import Clock
from tsjax.data.series import Series

_DAY, _WEEK = 24, 168
_ROWS, _CHANNELS = 20 * _WEEK, 6


def demo() -> Series:
    """Twenty weeks of hourly values: a daily cycle, an irregular weekly shape, drift and noise.

    The weekly shape is too irregular to continue from a look-back of a few days, so a model does
    well only if it knows the hour of the week.
    """
    # The legacy generator's stream is frozen, so the fingerprint outlives NumPy's upgrades.
    random = np.random.RandomState(2024)
    daily = _cycle(random, _DAY, harmonics=3)
    weekly = _cycle(random, _WEEK, harmonics=27)
    drift = np.cumsum(random.normal(0, 0.01, (_ROWS, _CHANNELS)), axis=0)
    noise = random.normal(0, 0.3, (_ROWS, _CHANNELS))
    level, scale = random.uniform(50, 200, _CHANNELS), random.uniform(3, 10, _CHANNELS)
    return Series(
        name="demo (synthetic)",
        values=np.round(level + scale * (daily + weekly + drift + noise), 2),
        channels=tuple(f"sensor_{number + 1}" for number in range(_CHANNELS)),
        clock=Clock("time", pd.Timestamp("2024-01-01"), "h"),
        notes=("Synthetic data, generated with daily and weekly cycles.",),
    )


def _cycle(random: np.random.RandomState, period: int, harmonics: int) -> NDArray[np.float64]:
    """A random shape a channel with unit variance, repeated every `period` rows."""
    spectrum = np.zeros((period // 2 + 1, _CHANNELS), dtype=complex)
    spectrum[1 : harmonics + 1] = np.exp(2j * np.pi * random.uniform(size=(harmonics, _CHANNELS)))
    shape = np.fft.irfft(spectrum, period, axis=0)
    return np.tile(shape / shape.std(axis=0), (_ROWS // period, 1))
