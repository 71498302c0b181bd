"""TQNet without its table, its attention, or both."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "tqnet"
    config.seed = [2024, 2025, 2026]
    config.variants = {
        "full": {},
        "no table": {"model": {"query_source": "input"}},
        "no attention": {"model": {"query_attention": False}},
        "neither": {"model": {"temporal_query": False}},
    }
    return config
