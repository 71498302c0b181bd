"""Split training against joint, the first stage alone, and the reverse order."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = {"name": "tvdn", "schedule": ["split", "joint", "first", "reversed"]}
    config.seed = [2024, 2025, 2026]
    return config
