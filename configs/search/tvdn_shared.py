"""TVDN with temporal weights that the channels share: their scale, and how they are trained."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "Weather"
    config.model = {
        "name": "tvdn",
        "temporal_weights": "shared",
        "temporal_scale": "data",
        "second_rate": 0.3,
    }
    config.train = {"average": 0.0}
    config.horizon = 96
    config.variants = {
        "window": {"model": {"temporal_scale": "window"}},
        "data": {},
        "data, second rate 1": {"model": {"second_rate": 1.0}},
        "data, second rate 1, average": {
            "model": {"second_rate": 1.0},
            "train": {"average": 0.998},
        },
    }
    return config
