"""One block of attention and MLP against three."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = {"name": "tqnet", "blocks": [1, 3]}
    config.seed = [2024, 2025, 2026]
    return config
