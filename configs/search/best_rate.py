"""The schedule of the network in `--recipe best`, on short data without a published recipe."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = ["demo", "ILI", "Exchange"]
    config.recipe = "best"
    config.closed_form = "none"
    config.lr = [1e-3, 3e-3, 1e-2]
    config.train = {"hold": [4, 15]}
    return config
