"""The settings that every model has, with their types and defaults."""

import dataclasses
from typing import Any, Literal

from ml_collections import ConfigDict

from tsjax.train.optimisers import OPTIONAL
from tsjax.train.schedule import RateShape

Settings = dict[str, Any]
"""Flat, with dotted names: `lr`, `train.epochs`, `model.width`, `loss.alpha`.

This is the form that users give and run folders store. Code reads a `Trial`'s typed attributes.
"""

Precision = Literal["float32", "tensorfloat32", "bfloat16"]
PlugIn = Literal["none", "blend", "start"]
"""How a ridge joins a network."""
Metric = Literal["mse", "mae"]


@dataclasses.dataclass(frozen=True)
class Training:
    """The settings `train.*`. docs/sweeps.md explains each."""

    epochs: int = 30
    patience: int = 5
    batch_size: int = 32
    warmup: float = 1.0
    hold: int = 4
    decay: float = 0.8
    beta1: float = 0.9
    weight_decay: float = 0.0
    average: float = 0.0
    monitor: Metric = "mse"
    optimizer: str = "adamw"
    clip: float = 0.0
    schedule: RateShape = "epoch"
    steps: int = 0

    @property
    def in_use(self) -> tuple[str, ...]:
        """Those of the optimiser's optional values that are not zero."""
        return tuple(name for name in OPTIONAL if getattr(self, name))

    def steps_for(self, windows: int) -> int:
        """The steps of an epoch over so many windows."""
        return min(windows // self.batch_size, self.steps or windows)


NO_TRAINING = Training(epochs=0, batch_size=1, beta1=0.0)
"""Stands in for a model that learns nothing, whose trials have no `train.*` settings."""


def default_config() -> ConfigDict:
    """The defaults, which recipes and then the user override."""
    return ConfigDict(
        {
            "lookback": 96,
            "extra_lookbacks": (),
            "horizon": 96,
            "period": 1,
            "extra_periods": (),
            "calendar_terms": (),
            "follows_drift": False,
            "seed": 2024,
            "lr": 1e-3,
            "loss": "mse",
            "target": None,
            "covariates": None,
            "precision": "float32",
            "closed_form": "none",
            "train": dataclasses.asdict(Training()),
        }
    )


def section(settings: Settings, prefix: str) -> Settings:
    """The settings `prefix.*` by their short names."""
    named = ((name.partition("."), value) for name, value in settings.items())
    return {short: value for (head, _, short), value in named if head == prefix and short}
