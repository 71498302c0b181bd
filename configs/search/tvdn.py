"""The learning rate and dropout that TVDN's paper leaves open, at a middle horizon."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = {"name": "tvdn", "dropout": [0.1, 0.3]}
    config.horizon = 336
    config.lr = [1e-4, 3e-4, 1e-3]
    return config
