"""A module's tensors as Flax's collections, and back."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, Self

import jax
import numpy as np
import torch
from flax.traverse_util import flatten_dict, unflatten_dict

from tsjax.errors import UserError
from tsjax.models.torch.arrays import as_array, as_tensor, described, noise
from tsjax.models.torch.places import name_of

PARAMS, BUFFERS = "params", "buffers"
"""The collections. Frozen weights are among the buffers, where no optimiser can reach them."""

Trees = dict[str, Any]
"""For each collection that is not empty, the arrays nested by the parts of their names."""


def tensors_of(module: torch.nn.Module) -> dict[str, torch.Tensor]:
    """Its weights and buffers, a tied one under each of its names."""
    kinds = module.named_parameters, module.named_buffers
    return {name: tensor for named in kinds for name, tensor in named(remove_duplicate=False)}


def as_real(tensor: torch.Tensor) -> torch.Tensor:
    """PyTorch's optimisers also treat a complex number as two real ones."""
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """Which of a module's tensors a trial stores, and where."""

    shapes: Mapping[str, Mapping[str, jax.ShapeDtypeStruct]]
    """By collection and name."""
    stored_as: Mapping[str, str]
    """Tied tensors are stored once, under the first of their names."""
    complex: Collection[str]

    @classmethod
    def of(cls, module: torch.nn.Module, constants: Collection[str]) -> Self:
        shapes: dict[str, dict[str, jax.ShapeDtypeStruct]] = {}
        tensors = {k: v for k, v in tensors_of(module).items() if k not in constants and v.numel()}
        firsts: dict[int, str] = {}
        stored_as = {name: firsts.setdefault(t.data_ptr(), name) for name, t in tensors.items()}
        for name, tensor in tensors.items():
            if tensor is not tensors[stored_as[name]] and tensor.requires_grad:
                raise UserError(
                    f"The weights {stored_as[name]} and {name} are two parameters in one memory. "
                    "To tie them, assign one nn.Parameter to both. Otherwise, clone one."
                )
            stored_as[name] = stored_as[name] if tensor is tensors[stored_as[name]] else name
            collection = PARAMS if tensor.requires_grad else BUFFERS
            shapes.setdefault(collection, {})[stored_as[name]] = described(as_real(tensor))
        if PARAMS not in shapes:
            raise UserError(f"{name_of(type(module))} has no weight that training could change.")
        return cls(shapes, stored_as, {stored_as[k] for k, t in tensors.items() if t.is_complex()})

    def zeros(self, collection: str) -> Any:
        named = self.shapes[collection].items()
        return nested({name: jax.numpy.zeros(like.shape, like.dtype) for name, like in named})

    def read(self, module: torch.nn.Module) -> Trees:
        tensors = tensors_of(module)
        return {
            collection: nested({name: as_array(as_real(tensors[name])) for name in names})
            for collection, names in self.shapes.items()
        }

    def write(self, module: torch.nn.Module, trees: Trees) -> torch.nn.Module:
        tensors = tensors_of(module)
        for name, array in self.state(jax.tree.map(np.asarray, trees)).items():
            # In new memory, since the old may be that of a global which the module was built from.
            tensors[name].data = torch.empty_like(tensors[name]).copy_(as_tensor(array))
        return module

    def state(self, trees: Trees) -> dict[str, Any]:
        """The arrays by name, as a graph takes them."""
        named = {k: v for tree in trees.values() for k, v in flatten_dict(tree, sep=".").items()}
        return named | {
            name: named[name][..., 0] + 1j * named[name][..., 1] for name in self.complex
        }

    def updated(self, buffers: Any, written: Mapping[str, Any]) -> Any:
        """The tree of buffers, once a graph has `written` some."""
        named = flatten_dict(buffers, sep=".")
        for name, new in written.items():
            new = jax.numpy.stack([new.real, new.imag], -1) if name in self.complex else new
            named[name] = new.astype(named[name].dtype)
        return nested(named)


def stirred(trees: Trees) -> Trees:
    """For a test, in which a weight that starts at zero would hide what lies before it."""

    def stir(x: np.ndarray) -> np.ndarray:
        return x if x.std() else np.asarray(x + 0.05 * np.abs(noise(x.shape)))

    return trees | {PARAMS: jax.tree.map(stir, trees[PARAMS])}


def nested(named: Mapping[str, Any]) -> Any:
    return unflatten_dict(dict(named), sep=".")
