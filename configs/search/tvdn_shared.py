"""TVDN with temporal weights that the channels share, on the two scales that they can work on."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "Weather"
    config.model = {
        "name": "tvdn",
        "temporal_weights": "shared",
        "temporal_scale": ["window", "data"],
    }
    config.horizon = 96
    return config
