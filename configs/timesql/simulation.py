"""The noisy sinusoids of Appendix D: train on noise, test on the clean signal."""

import numpy as np
from ml_collections import ConfigDict

from tsjax.data import Series


def sinusoids(noise: float, rows: int = 20_000) -> Series:
    """The paper gives no sampling step. At 1, its periods 1 and 2 would be no waves, so 0.1."""
    index = np.arange(10)
    time = 0.1 * np.arange(rows)[:, None]
    values = np.maximum(2 * index, 1) * np.sin(2 * np.pi * time / (index + 1) + 0.2 * index)
    noisy = int(0.8 * rows)
    values[:noisy] += np.random.RandomState(0).normal(0, noise, (noisy, 10))
    return Series(f"synthetic, noise {noise}", values, tuple(f"wave_{i + 1}" for i in index))


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = [sinusoids(noise) for noise in (0.1, 0.4, 0.7, 1.0)]
    config.model = "timesql"
    config.seed = 2024
    config.loss = ["mse", "sql"]
    return config
