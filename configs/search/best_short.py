"""A shorter schedule and the closed form, as additions to the parts that best.py chose."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = ["ETTh1", "ETTm1", "Weather"]
    config.model = {"name": "tqnet", "width": 256, "learned_cycle": True}
    config.loss = "frequency"
    config.horizon = 192
    train = {"epochs": 6, "patience": 2, "batch_size": 64, "warmup": 1.0, "hold": 3, "decay": 0.5}
    short = {"lr": 2e-3, "train": {**train, "average": 0.99}}
    config.variants = {
        "30 epochs": {"train": {"average": 0.98}},
        "6 epochs": short,
        "6 epochs, no query": {**short, "model": {"temporal_query": False}},
        "6 epochs, blend": {**short, "closed_form": "blend"},
        "6 epochs, start": {**short, "closed_form": "start"},
    }
    return config
