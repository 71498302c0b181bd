"""What a few calls in PyTorch show of a module, and export would hide."""

import dataclasses
import functools
from collections.abc import Collection

import torch

from tsjax.errors import UserError
from tsjax.models.torch import habits
from tsjax.models.torch.blueprint import Blueprint
from tsjax.models.torch.eager import PlainData, forecast_of
from tsjax.models.torch.forms import form_of, remarks_on_form
from tsjax.models.torch.structure import digest, structure
from tsjax.models.torch.weights import Layout, stirred, tensors_of

_WINDOWS = 4
_OTHER_SEEDS = (1, 2)


@dataclasses.dataclass(frozen=True, eq=False)
class Survey:
    layout: Layout
    constants: Collection[str]
    """The buffers that no seed and no step changes. They are part of the program."""
    structure: str | None
    """The module's `structure`, or None if it differs between seeds."""
    least_batch: int
    """The fewest windows that it can forecast at once."""
    remarks: tuple[str, ...]


@functools.lru_cache(maxsize=1024)
def attributes_read(blueprint: Blueprint) -> frozenset[str]:
    """Those of `configs` that building, training and forecasting depend on."""
    read = set(form_of(blueprint.module).reads)
    module = blueprint.built(read=read)
    for training in (True, False):
        windows = blueprint.given["batch_size"] if "batch_size" in read else _WINDOWS
        try:
            forecast_of(blueprint, module.train(training), blueprint.examples(windows))
        except UserError:
            if "batch_size" not in read or windows == blueprint.given["batch_size"]:
                raise
            forecast_of(blueprint, module, blueprint.examples(blueprint.given["batch_size"]))
    return frozenset(read)


@functools.lru_cache(maxsize=256)
def survey_of(blueprint: Blueprint) -> Survey:
    module, windows = blueprint.built(), blueprint.given.get("batch_size", _WINDOWS)
    own, structures = tensors_of(module), set()
    for name in (name for name, tensor in own.items() if tensor.layout != torch.strided):
        raise UserError(f"{blueprint.name}'s {name} is a sparse tensor. Use its to_dense().")
    constants = _untouched_buffers(blueprint, windows)
    remarks = [*remarks_on_form(blueprint.module), _remark_on_repeating(blueprint, own, constants)]
    for other in map(blueprint.built, _OTHER_SEEDS):
        theirs = tensors_of(other)
        constants = [name for name in constants if _is_same(own[name], theirs.get(name))]
        structures.add(structure(other, ()))
    is_shared = structures == {structure(module, ())}
    layout, found = Layout.of(module, constants), structure(module, constants)
    trees = stirred(layout.read(module))
    remarks += habits.in_training(blueprint, layout, trees, windows)
    least, mixing = habits.least_batch(blueprint, layout.write(module, trees).eval(), windows)
    remarks.append(mixing)
    return Survey(layout, constants, found if is_shared else None, least, (*filter(None, remarks),))


def _is_same(one: torch.Tensor, other: torch.Tensor | None) -> bool:
    return other is not None and one.shape == other.shape and digest(one) == digest(other)


def _remark_on_repeating(
    blueprint: Blueprint, own: dict[str, torch.Tensor], untouched: Collection[str]
) -> str:
    """The same seed must give the same values, in tensors that no other trial has."""
    again = tensors_of(blueprint.built())
    for name, tensor in own.items():
        is_frozen = isinstance(tensor, torch.nn.Parameter) and not tensor.requires_grad
        if tensor is again.get(name) and not (is_frozen or name in untouched):
            raise UserError(
                f"Every {blueprint.name} has the very same tensor as {name}, so trials would train "
                "each other's. Make it in __init__, and not in a global or a default argument."
            )
    for name in (name for name, tensor in own.items() if not _is_same(tensor, again.get(name))):
        return (
            f"{blueprint.name}'s {name} starts from other values each time, whatever the seed. A "
            "trial that uses it cannot be repeated."
        )
    return ""


def _untouched_buffers(blueprint: Blueprint, windows: int) -> list[str]:
    module = blueprint.built()
    before = [
        (k, t, t._version, t.clone()) for k, t in module.named_buffers(remove_duplicate=False)
    ]
    with PlainData():
        forecast_of(blueprint, module, blueprint.examples(windows))
    now = tensors_of(module)
    return [
        name
        for name, tensor, writes, values in before
        if now.get(name) is tensor and tensor._version == writes and _is_same(tensor, values)
    ]
