"""The three best variants of best.py, on other data's validation rows."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = ["ILI", "Exchange"]
    config.model = "tqnet"
    config.seed = [2024, 2025]
    parts = {"model": {"learned_cycle": True}, "train": {"average": 0.98}}
    config.variants = {
        "mse": {"train": {"average": 0.0}},
        "mse, cycle, average": parts,
        "frequency, cycle, average": {"loss": "frequency", **parts},
    }
    return config
