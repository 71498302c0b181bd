"""Long-horizon multivariate forecasting in JAX and Flax, made for sweeps."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from tsjax import lazy, moved

if TYPE_CHECKING:
    from tsjax.data import ReadOptions
    from tsjax.errors import UserError
    from tsjax.losses import register_loss
    from tsjax.models import Model, register_model
    from tsjax.run import Run, load
    from tsjax.sweeps import plan, sweep

__all__ = [
    "Model",
    "ReadOptions",
    "Run",
    "UserError",
    "load",
    "plan",
    "register_loss",
    "register_model",
    "sweep",
]

sys.meta_path.append(moved.OldPaths())

_find = lazy.attributes(
    __name__,
    {
        "tsjax.data": ["ReadOptions"],
        "tsjax.errors": ["UserError"],
        "tsjax.losses": ["register_loss"],
        "tsjax.models": ["Model", "register_model"],
        "tsjax.run": ["Run", "load"],
        "tsjax.sweeps": ["plan", "sweep"],
    },
)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("tsjax")
    return _find(name)


def __dir__() -> list[str]:
    return __all__
