"""Models to disturb. `tsjax evaluate DIR` then adds noise, gaps and shuffled history."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = ["tvdn", "client", "itransformer", "dlinear"]
    config.seed = [2024, 2025, 2026]
    return config
