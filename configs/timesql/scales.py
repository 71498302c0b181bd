"""Table 3: the recipe's three patch scales against one, with the LSTM or a Transformer."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "timesql"
    config.seed = [2024, 2025, 2026]
    config.variants = {
        "three scales": {},
        "one scale": {"model": {"scales": ((16, 8),)}},
        "one scale, Transformer": {"model": {"encoder": "transformer", "scales": ((16, 8),)}},
    }
    return config
