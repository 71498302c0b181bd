"""The smooth quadratic loss with each term removed, and MSE in its place."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "timesql"
    config.seed = [2024, 2025, 2026]
    config.variants = {
        "full": {},
        "no rational": {"loss": {"name": "sql", "rational": False}},
        "no absolute": {"loss": {"name": "sql", "absolute": False}},
        "no shrinkage": {"loss": {"name": "sql", "shrink": False}},
        "mse": {"loss": "mse"},
    }
    return config
