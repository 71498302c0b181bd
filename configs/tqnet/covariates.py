"""The last channel, forecast from more and more of the others."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "tqnet"
    config.seed = [2024, 2025, 2026]
    config.target = -1
    config.covariates = [0, 1, 2, 4, 16, 64, 1024]  # A count beyond the data means all.
    return config
