"""Parameters, FLOPs, time and memory beside other models, in the report."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = ["tvdn", "client", "itransformer", "patchtst", "dlinear"]
    config.seed = 2024
    return config
