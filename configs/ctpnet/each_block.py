"""CTPNet without each one of its three dependency blocks."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "ctpnet"
    config.seed = [2024, 2025, 2026]
    config.variants = {
        "full": {},
        "no channel": {"model": {"temporal_query": False}},
        "no trend": {"model": {"trend_block": False}},
        "no period": {"model": {"period_block": False}},
    }
    return config
