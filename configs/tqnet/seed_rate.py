"""Robustness over seeds and learning rates."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "tqnet"
    config.seed = [2024, 2025, 2026, 2027, 2028]
    config.lr = [1e-3, 3e-3, 5e-3]
    return config
