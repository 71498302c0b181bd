"""One more open choice at a time, from the leader of ctpnet.py, chosen by validation MSE."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "ETTh1"
    config.model = "ctpnet"
    config.recipe = "ETTh2"  # The ETT sets share it, but for ETTh1, whose own is tuned further.
    config.horizon = 96
    config.batch_size = 32
    config.lr = 2e-3
    config.variants = {
        "leader": {},
        "weekly query": {"period": 168},
        "query dropout 10%": {"model": {"query_dropout": 0.1}},
        "width 32": {"model": {"width": 32, "hidden": 64}},
    }
    return config
