"""A digest of what export writes into a module's graph, and of the arrays among that."""

import hashlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import torch

from tsjax.models.torch.arrays import as_array
from tsjax.models.torch.configs import Configs
from tsjax.models.torch.weights import tensors_of

_OF_PYTORCH = frozenset(vars(torch.nn.Module()))


def structure(module: torch.nn.Module, constants: Collection[str], arrays: bool = True) -> str:
    """Of its sizes, its plain attributes and the buffers that are `constants`."""
    tensors = tensors_of(module)
    seen = {*map(id, tensors.values()), *map(id, module.modules())}

    def parts(thing: Any) -> Iterator[object]:
        if isinstance(thing, bool | int | float | str | np.generic | None):
            yield thing
        elif id(thing) not in seen and not isinstance(thing, Configs):
            seen.add(id(thing))
            if isinstance(thing, torch.Tensor | np.ndarray):
                yield digest(thing) if arrays else None
            elif isinstance(thing, list | tuple | dict):
                listed = thing.values() if isinstance(thing, dict) else thing
                yield [part for each in listed for part in parts(each)]
            elif type(thing).__repr__ is object.__repr__ or isinstance(thing, torch.nn.Module):
                yield from parts(getattr(thing, "__dict__", None))

    found: list[object] = [(k, t.shape, k in constants and digest(t)) for k, t in tensors.items()]
    for path, part in module.named_modules():
        found += [(path, name, [*parts(value)]) for name, value in _attributes(part)]
    return hashlib.sha256(repr(found).encode()).hexdigest()


def _attributes(module: torch.nn.Module) -> Iterator[tuple[str, Any]]:
    """Without a weight that a hook derives before each call, as that of `weight_norm` does."""
    for name, value in vars(module).items():
        is_derived = module._forward_pre_hooks and getattr(value, "grad_fn", None)
        if name not in _OF_PYTORCH and not is_derived:
            yield name, value


def digest(array: torch.Tensor | np.ndarray) -> str:
    values = as_array(array) if isinstance(array, torch.Tensor) else array
    return hashlib.sha256(values.tobytes()).hexdigest()
