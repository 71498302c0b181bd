"""The parts that `--recipe best` was chosen from, by mean validation MSE over the two horizons."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = {"name": "tqnet", "width": 256}
    config.horizon = [96, 720]
    cycle = {"model": {"learned_cycle": True}}
    average = {"train": {"average": 0.98}}
    config.variants = {
        "mse": {},
        "sql": {"loss": "sql"},
        "frequency": {"loss": "frequency"},
        "sql, skip": {"loss": "sql", "model": {"linear_skip": True}},
        "sql, cycle": {"loss": "sql", **cycle},
        "mse, cycle, average": {**cycle, **average},
        "sql, cycle, average": {"loss": "sql", **cycle, **average},
        "frequency, cycle, average": {"loss": "frequency", **cycle, **average},
    }
    return config
