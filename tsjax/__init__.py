"""Long-horizon multivariate forecasting in JAX and Flax, made for sweeps."""

import importlib
from typing import TYPE_CHECKING, Any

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

# Names are imported on first use, so that `tsjax --help` does not wait for JAX.
_HOMES = {
    "Model": "models",
    "ReadOptions": "data",
    "Run": "run",
    "UserError": "errors",
    "load": "run",
    "plan": "sweeps",
    "register_loss": "losses",
    "register_model": "models",
    "sweep": "sweeps",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("tsjax")
    if name not in _HOMES:
        raise AttributeError(f"module 'tsjax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tsjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
