"""The models, by name."""

from typing import Any

import flax.linen as nn

from tsjax.errors import UserError
from tsjax.models.adapter import adapt, check_fields
from tsjax.models.base import Model, Packable, Phase
from tsjax.models.client import Client
from tsjax.models.ctpnet import CTPNet
from tsjax.models.cyclenet import CycleNet
from tsjax.models.dlinear import DLinear
from tsjax.models.itransformer import ITransformer
from tsjax.models.naive import LastValue, SeasonalNaive
from tsjax.models.patchtst import PatchTST
from tsjax.models.ridge import Ridge
from tsjax.models.smoothing import ETS, Theta
from tsjax.models.solved import Solved
from tsjax.models.timesql import TimeSQL
from tsjax.models.timexer import TimeXer
from tsjax.models.torch import from_torch, is_torch_class
from tsjax.models.tqnet import TQNet
from tsjax.models.tvdn import TVDN

__all__ = [
    "BUILT_IN",
    "MODELS",
    "SOURCES",
    "Model",
    "Packable",
    "Phase",
    "Solved",
    "parent_of",
    "register_model",
]

BUILT_IN: dict[str, type[Model]] = {
    "tqnet": TQNet,
    "ctpnet": CTPNet,
    "tvdn": TVDN,
    "timesql": TimeSQL,
    "ridge": Ridge,
    "ets": ETS,
    "theta": Theta,
    "last_value": LastValue,
    "seasonal_naive": SeasonalNaive,
    "dlinear": DLinear,
    "cyclenet": CycleNet,
    "itransformer": ITransformer,
    "patchtst": PatchTST,
    "client": Client,
    "timexer": TimeXer,
}
# These names were once free, so a user's model may still take one over.
_YIELDING = ("ridge", "ets", "theta", "timexer")
MODELS = dict(BUILT_IN)
SOURCES: dict[str, type] = {}
"""Users' classes as they were registered, before any adapter."""


def usual_name(module: Any) -> str:
    """A class's name in lower case. A PyTorch model's gives way to that of a built-in one."""
    module = from_torch(module) if is_torch_class(module) else module
    name = str(getattr(module, "__name__", "")).lower()
    return f"{name}_torch" if name in BUILT_IN and hasattr(module, "written_as") else name


def register_model(module: type, name: str | None = None) -> str:
    """Make a Flax or PyTorch module class known to sweeps and stored runs, and return its name."""
    given, module = module, from_torch(module) if is_torch_class(module) else module
    if not (isinstance(module, type) and issubclass(module, nn.Module)):
        raise UserError(
            "A model is a name, or a torch.nn.Module or flax.linen.Module class (not an instance), "
            f"but got {module!r}."
        )
    for known, model in BUILT_IN.items():
        if module is model:
            return known
    name = name or usual_name(module)
    if name in BUILT_IN and name not in _YIELDING:
        raise UserError(f"{name!r} is a built-in model. Give your own model another name.")
    if SOURCES.get(name) is not given:
        check_fields(module)
        MODELS[name] = module if issubclass(module, Model) else adapt(module)
        SOURCES[name] = given
    return name


def parent_of(name: str) -> str:
    """Whose recipes a model has: those of its nearest built-in base, its usual one, or its own."""
    names = {model: known for known, model in BUILT_IN.items()}
    inherited = (names[base] for base in MODELS[name].__mro__ if base in names)
    return next(inherited, MODELS[name].usual_recipe or name)
