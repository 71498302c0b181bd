"""CTPNet with only one of its three dependency blocks."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "ctpnet"
    config.seed = [2024, 2025, 2026]
    config.variants = {
        "full": {},
        "only channel": {"model": {"trend_block": False, "period_block": False}},
        "only trend": {"model": {"temporal_query": False, "period_block": False}},
        "only period": {"model": {"temporal_query": False, "trend_block": False}},
    }
    return config
