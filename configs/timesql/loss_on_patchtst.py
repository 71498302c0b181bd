"""The smooth quadratic loss on another model."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "patchtst"
    config.seed = [2024, 2025, 2026]
    config.loss = ["mse", "sql"]
    return config
