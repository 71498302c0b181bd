"""TimeSQL's main table: the paper's recipe at the data set's four horizons."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "timesql"
    config.seed = [2024, 2025, 2026]
    config.horizon = "paper"
    return config
