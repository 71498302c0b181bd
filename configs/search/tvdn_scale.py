"""The scale that TVDN's temporal encoder works on, chosen by validation MSE."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "Weather"
    config.model = {"name": "tvdn", "temporal_scale": ["window", "data"]}
    config.model.update(temporal_weights="dense", second_rate=0.3)
    config.train = {"average": 0.0}
    config.horizon = 96
    return config
