"""Runs PyTorch itself with the random numbers that the graph draws in JAX."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import torch
from jaxtyping import Array
from torch.utils._python_dispatch import TorchDispatchMode

from tsjax.models.torch import operators
from tsjax.models.torch.arrays import as_array, as_tensor, numpy_type


class SameDraws(TorchDispatchMode):
    """Within the block, each random operator gives what its JAX function makes of the `keys`."""

    def __init__(self, keys: Iterator[Array]) -> None:
        super().__init__()
        self._keys = keys

    def __torch_dispatch__(
        self, operator: Any, types: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        options = options or {}
        if operator is torch.ops.aten.topk.default:  # With sorted=False, any order would do.
            return operator(*arguments[:4])
        result = operator(*arguments, **options)
        function = _function_of(operator)
        if function is None:
            return result
        given = (jnp.asarray(as_array(x)) if isinstance(x, torch.Tensor) else x for x in arguments)
        typed = {"dtype": numpy_type(options["dtype"])} if options.get("dtype") else {}
        drawn = function(*given, **typed, keys=self._keys)
        if operator is torch.ops.aten.rrelu_with_noise.default:  # Its gradient reads the slopes.
            drawn, slopes = drawn
            arguments[1].copy_(as_tensor(slopes))
        return result.copy_(as_tensor(drawn))


def _function_of(operator: Any) -> operators.Operator | None:
    """For a random operator, under its own name or that of its twin which mutates nothing."""
    if torch.Tag.nondeterministic_seeded not in operator.tags:
        return None
    name, _, overload = str(operator).rpartition(".")
    name = name.removesuffix("_")
    names = [f"{name}.{overload}", f"{name}_functional.{overload}"]
    found = map(operators.find, reversed(names) if operator._schema.is_mutable else names)
    return next((each for each in found if each and operators.draws(each)), None)
