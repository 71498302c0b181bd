"""TQNet at the periods that lead a ridge's scan, at their neighbours, and without a period."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "tqnet"
    config.seed = [2024, 2025, 2026]
    config.period = "scan"
    return config
