"""Turns a plain Flax module into a `Model`, with the plug-ins that every model has."""

import dataclasses
import inspect
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import flax.linen as nn

from tsjax.errors import UserError
from tsjax.layers import Context
from tsjax.layers.norm import Window
from tsjax.models.base import Model, settings_of

INNER = "module"
"""The name of the user's module among the model's parts."""
CALLS = "inner_calls"
"""The intermediate in which a model lists each `Call` that Flax cannot see."""


class Call(NamedTuple):
    """One call of a submodule in a step that is replayed."""

    path: tuple[str, ...]
    name: str
    is_faulty: bool
    """Whether it turned finite arguments into a result that is not."""


def own_path(path: tuple[str, ...]) -> tuple[str, ...]:
    """A submodule's path as the author of a plain module knows it: without the adapter's part."""
    return path[1:] if path[:1] == (INNER,) else path


def check_fields(module: type[nn.Module]) -> None:
    """A sweep must be able to build the module from a horizon alone."""
    fields = {field.name: field for field in dataclasses.fields(module)}
    required = [
        name
        for name, field in fields.items()
        if name not in ("horizon", "period")
        and field.default is dataclasses.MISSING
        and field.default_factory is dataclasses.MISSING
    ]
    if "horizon" not in fields or required:
        raise UserError(
            f"{module.__name__} needs a field `horizon: int` and a default for every other field."
        )
    declared = inspect.get_annotations(module).keys() | {"name", "parent"}
    for name in sorted(fields.keys() & vars(module).keys() - declared):
        warnings.warn(
            f"{module.__name__} sets {name} without a type, so Python keeps the inherited default. "
            f"Write `{name}: {type(vars(module)[name]).__name__} = ...`.",
            stacklevel=3,
        )


def declared_space(module: type) -> dict[str, Any]:
    """A plain module's attribute `search_space`, if it has one, for the model that wraps it."""
    space = getattr(module, "search_space", None)
    return {"search_space": space} if isinstance(space, Mapping) else {}


def adapt(module: type[nn.Module]) -> type[Model]:
    """A model whose forecast is `module(x)`, and whose settings include the module's fields.

    The module gets the fields `horizon` and `period`, and the arguments `context` and `train` (or
    `training`, `is_training`, `deterministic`), if it declares them.
    """
    fields = {field.name: field for field in dataclasses.fields(module)}
    own = settings_of(module)
    passed = [*own, *({"horizon", "period"} & fields.keys())]
    accepted = inspect.signature(module.__call__).parameters

    class Adapter(Model):
        def forecast(self, x: Window, context: Context) -> Window:
            offered = {"context": context, "deterministic": not context.training}
            offered |= dict.fromkeys(("train", "training", "is_training"), context.training)
            inner = module(**{name: getattr(self, name) for name in passed}, name=INNER)
            return inner(x, **{name: offered[name] for name in offered if name in accepted})

        @nn.nowrap
        def uses_period(self) -> bool:
            return "period" in fields or super().uses_period()

    annotations = {name: fields[name].type for name in own}
    namespace = {**own, "__annotations__": annotations, "__doc__": module.__doc__}
    return type(module.__name__, (Adapter,), namespace | declared_space(module))
