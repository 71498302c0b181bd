"""Long-horizon multivariate forecasting in JAX and Flax, made for sweeps."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from tsjax import lazy, moved

if TYPE_CHECKING:
    from tsjax.analysis.replay import Replay
    from tsjax.checkup import Checkup, doctor
    from tsjax.data import ReadOptions
    from tsjax.engine.callbacks import EpochEnded, TrialFinished
    from tsjax.engine.pure_pack import PurePack
    from tsjax.errors import UserError
    from tsjax.forecast.backtest import Backtest
    from tsjax.forecast.predictions import Predictions
    from tsjax.layers import Context
    from tsjax.losses import register_loss
    from tsjax.models import Model, Packable, Phase, Solved, register_model
    from tsjax.models.torch import from_torch, register_operator
    from tsjax.packs import pack
    from tsjax.ranges import around, log_uniform, uniform
    from tsjax.run import Run, load
    from tsjax.store.predictor import Predictor
    from tsjax.sweeps import plan, sweep
    from tsjax.train.fit import Fitted
    from tsjax.tuning import tune

__all__ = [
    "Backtest",
    "Checkup",
    "Context",
    "EpochEnded",
    "Fitted",
    "Model",
    "Packable",
    "Phase",
    "Predictions",
    "Predictor",
    "PurePack",
    "ReadOptions",
    "Replay",
    "Run",
    "Solved",
    "TrialFinished",
    "UserError",
    "around",
    "doctor",
    "from_torch",
    "load",
    "log_uniform",
    "pack",
    "plan",
    "register_loss",
    "register_model",
    "register_operator",
    "sweep",
    "tune",
    "uniform",
]

# It goes first, or a module of a moved package would be found again under its old name.
sys.meta_path.insert(0, moved.OldPaths())

_find = lazy.attributes(
    __name__,
    {
        "tsjax.analysis.replay": ["Replay"],
        "tsjax.checkup": ["Checkup", "doctor"],
        "tsjax.data": ["ReadOptions"],
        "tsjax.engine.callbacks": ["EpochEnded", "TrialFinished"],
        "tsjax.engine.pure_pack": ["PurePack"],
        "tsjax.errors": ["UserError"],
        "tsjax.forecast.backtest": ["Backtest"],
        "tsjax.forecast.predictions": ["Predictions"],
        "tsjax.layers": ["Context"],
        "tsjax.losses": ["register_loss"],
        "tsjax.models": ["Model", "Packable", "Phase", "Solved", "register_model"],
        "tsjax.models.torch": ["from_torch", "register_operator"],
        "tsjax.packs": ["pack"],
        "tsjax.ranges": ["around", "log_uniform", "uniform"],
        "tsjax.run": ["Run", "load"],
        "tsjax.store.predictor": ["Predictor"],
        "tsjax.sweeps": ["plan", "sweep"],
        "tsjax.train.fit": ["Fitted"],
        "tsjax.tuning": ["tune"],
    },
)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("tsjax")
    return _find(name)


def __dir__() -> list[str]:
    return __all__
