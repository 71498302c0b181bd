"""The `configs` object that a module in the style of Time-Series-Library is built from."""

import argparse
import copy
import inspect
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from tsjax.models.base import Model, is_plain

DEFAULTS: dict[str, Any] = {
    "task_name": "long_term_forecast",
    "label_len": 48,
    "embed": "timeF",
    "freq": "h",
    "activation": "gelu",
    "dropout": 0.1,
    "use_norm": 1,
    "output_attention": False,
    "d_model": 512,
    "n_heads": 8,
    "e_layers": 2,
    "d_layers": 1,
    "d_ff": 2048,
    "factor": 1,
    "moving_avg": 25,
    "distil": True,
    "top_k": 5,
    "num_kernels": 6,
    "patch_len": 16,
    "seg_len": 96,
    "channel_independence": 1,
    "decomp_method": "moving_avg",
    "down_sampling_layers": 0,
    "down_sampling_window": 1,
    "down_sampling_method": None,
    "p_hidden_dims": (128, 128),
    "p_hidden_layers": 2,
    "individual": False,
}
"""Time-Series-Library's."""

FROM_THE_TRIAL = {
    "seq_len": "--lookback",
    "pred_len": "--horizon",
    "cycle": "--period",
    "batch_size": "train.batch_size",
    "features": "--target",
    **dict.fromkeys(("enc_in", "dec_in", "c_out"), "the data"),
}
"""The attributes that are no settings of the model, and what gives each its value."""


def as_setting(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return tuple(map(as_setting, value)) if isinstance(value, list | tuple) else value


def further_arguments(module: type) -> dict[str, Any]:
    """The defaults of those arguments of the constructor that can be settings.

    One whose name has another meaning or default in `configs` cannot.
    """
    _, *further = inspect.signature(module).parameters.values()
    taken = {*FROM_THE_TRIAL, *Model.defaults()}
    defaults = {p.name: as_setting(p.default) for p in further if p.name not in taken}
    return {k: v for k, v in defaults.items() if is_plain(v) and DEFAULTS.get(k, v) == v}


class UnknownAttributeError(AttributeError):
    """Its `name` is that of an attribute which nobody has given."""


class Configs(argparse.Namespace):
    """It notes which of the given attributes are read before they are written."""

    __slots__ = ("_read", "_unchanged")

    def __init__(self, attributes: Mapping[str, Any], read: set[str]) -> None:
        """The names that are read are added to `read`."""
        self._read, self._unchanged = read, set()
        super().__init__(**{name: _with_lists(value) for name, value in attributes.items()})
        self._unchanged = set(attributes)

    def __getattribute__(self, name: str) -> Any:
        own = super().__getattribute__
        if not name.startswith("_") or name == "__dict__":
            given = own("_unchanged")
            own("_read").update(given if name == "__dict__" else given & {name})
        return own(name)

    def __getattr__(self, name: str) -> Any:
        raise UnknownAttributeError(f"configs has no attribute {name!r}", name=name)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            self._unchanged.discard(name)
        super().__setattr__(name, value)

    def __copy__(self) -> Self:
        return self.__deepcopy__({})

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """What is read of a copy counts too."""
        twin = type(self)({}, self._read)
        _attributes(twin).update(copy.deepcopy(_attributes(self), memo))
        twin._unchanged = set(self._unchanged)
        return twin

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A module that `torch.save` wrote then loads without tsjax."""
        return argparse.Namespace, (), _attributes(self)


def _attributes(configs: Configs) -> dict[str, Any]:
    return object.__getattribute__(configs, "__dict__")


def _with_lists(value: Any) -> Any:
    """Settings keep sequences as tuples, whereas the library's parser gives lists."""
    return [*map(_with_lists, value)] if type(value) is tuple else value
