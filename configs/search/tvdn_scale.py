"""The scale that TVDN's temporal encoder works on, and its rate, chosen by validation MSE."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "Weather"
    config.model = {"name": "tvdn", "temporal_scale": ["window", "data"], "second_rate": [0.3, 1.0]}
    config.horizon = 96
    return config
