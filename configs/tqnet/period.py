"""Sensitivity to the period: none, one step off, the true W and its multiples."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "tqnet"
    config.seed = [2024, 2025, 2026]
    config.period = [1, "W-1", "W", "2W", "7W"]
    return config
