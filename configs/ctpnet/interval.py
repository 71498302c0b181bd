"""Sensitivity to the downsampling interval."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = {"name": "ctpnet", "interval": [2, 4, 8, 16, 24]}
    config.seed = [2024, 2025, 2026]
    return config
