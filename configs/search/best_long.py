"""The closed form and the temporal query at longer look-backs, on best_short.py's schedule."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = ["ETTh1", "ETTm1", "Weather"]
    config.model = {"name": "tqnet", "width": 256, "learned_cycle": True, "temporal_query": False}
    config.loss = "frequency"
    config.lookback = 336
    config.horizon = 192
    config.lr = 2e-3
    train = {"epochs": 6, "patience": 2, "batch_size": 64, "warmup": 1.0, "hold": 3, "decay": 0.5}
    config.train = {**train, "average": 0.99}
    config.variants = {
        "no query": {},
        "no query, blend": {"closed_form": "blend"},
        "no query, start": {"closed_form": "start"},
        "blend": {"closed_form": "blend", "model": {"temporal_query": True}},
        "no query, blend, look-back 720": {"closed_form": "blend", "lookback": 720},
        "no query, blend, look-back 720, lr 5e-4": {
            "closed_form": "blend",
            "lookback": 720,
            "lr": 5e-4,
        },
    }
    return config
