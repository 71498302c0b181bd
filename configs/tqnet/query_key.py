"""Queries and keys from the learned table or from the input."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "tqnet"
    config.seed = [2024, 2025, 2026]
    config.variants = {
        "query table": {},
        "both input": {"model": {"query_source": "input"}},
        "both table": {"model": {"key_source": "table"}},
    }
    return config
