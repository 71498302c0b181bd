"""The head that TimeSQL's paper leaves open, chosen by validation MSE on ILI."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ILI"
    config.model = {"name": "timesql", "head_layers": [1, 2], "dropout": [0.0, 0.3]}
    config.train = {"average": 0.0}
    config.horizon = [24, 60]
    config.seed = [2024, 2025]
    return config
