"""Other models with and without the temporal query."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = {
        "name": ["dlinear", "patchtst", "itransformer"],
        "temporal_query": [False, True],
    }
    config.seed = [2024, 2025, 2026]
    return config
