"""The training settings that CTPNet's paper leaves open, chosen by validation MSE."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "ctpnet"
    config.recipe = "ETTh2"  # The ETT sets share it, but for ETTh1, whose own is tuned further.
    config.horizon = 96
    config.variants = {
        f"batch {batch}, lr {lr:.0e}, dropout {dropout:.0%}": {
            "batch_size": batch,
            "lr": lr,
            "dropout": dropout,
        }
        for batch, lr, dropout in [
            (128, 5e-3, 0.1),
            (128, 5e-3, 0.0),
            (128, 2e-3, 0.0),
            (128, 1e-2, 0.0),
            (32, 2e-3, 0.1),
            (32, 2e-3, 0.0),
        ]
    }
    return config
