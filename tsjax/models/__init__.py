"""The models, by name."""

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
SOURCES: dict[str, type[nn.Module]] = {}
"""Users' classes as they were registered, before any adapter."""


def register_model(module: type[nn.Module], name: str | None = None) -> str:
    """Make a Flax module class known to sweeps and stored runs, and return its name."""
    if not (isinstance(module, type) and issubclass(module, nn.Module)):
        raise UserError(
            f"A model is a name or a flax.linen.Module class (not an instance), but got {module!r}."
        )
    for known, model in BUILT_IN.items():
        if module is model:
            return known
    name = name or module.__name__.lower()
    if name in BUILT_IN and name not in _YIELDING:
        raise UserError(f"{name!r} is a built-in model. Give your own model another name.")
    if SOURCES.get(name) is not module:
        check_fields(module)
        MODELS[name] = module if issubclass(module, Model) else adapt(module)
        SOURCES[name] = module
    return name


def parent_of(name: str) -> str:
    """The nearest built-in model that the model of this name is a subclass of, or else the name."""
    names = {model: known for known, model in BUILT_IN.items()}
    return next((names[base] for base in MODELS[name].__mro__ if base in names), name)
