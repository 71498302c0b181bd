"""Sensitivity to the look-back."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "tvdn"
    config.seed = [2024, 2025, 2026]
    config.lookback = [24, 48, 96, 192, 336, 720]
    return config
