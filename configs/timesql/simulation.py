"""The noisy sinusoids of Appendix D: an MLP learns on noise, and is tested on the clean signal."""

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
    config.data = [sinusoids(noise) for noise in np.arange(1, 11) / 10]
    # Without its cycle and its normalisation, CycleNet is an MLP with one hidden layer.
    config.model = {"name": "cyclenet", "learned_cycle": False, "instance_norm": False}
    config.model.width = 128
    config.lookback = config.horizon = 96
    config.seed = [2024, 2025, 2026]
    config.loss = ["mse", "rq"]
    return config
