"""The smooth quadratic loss on PatchTST, at the look-back of the paper's Table 5."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "patchtst"
    config.lookback = 336
    config.seed = [2024, 2025, 2026]
    config.loss = ["mse", "sql"]
    return config
