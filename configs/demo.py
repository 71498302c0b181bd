"""Which period suits a synthetic series whose true cycle is a week of 168 hours?"""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "demo"
    config.model = {"name": "tqnet", "width": 64, "learned_cycle": True}
    config.period = [1, 24, 167, 168]
    config.seed = [1, 2, 3]
    config.lookback = 48
    config.horizon = 24
    config.lr = 1e-2
    config.epochs = 8
    return config
