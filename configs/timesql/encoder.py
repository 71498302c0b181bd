"""LSTM, Transformer and CNN encoders."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = {"name": "timesql", "encoder": ["lstm", "transformer", "cnn"]}
    config.seed = [2024, 2025, 2026]
    return config
