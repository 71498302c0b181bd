"""Runs PyTorch itself as the graph runs in JAX, and so with the same random numbers."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import torch
from jaxtyping import Array
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from tsjax.errors import UserError
from tsjax.models.torch import operators
from tsjax.models.torch.arrays import as_array, as_tensor, numpy_type
from tsjax.models.torch.blueprint import Blueprint
from tsjax.models.torch.graph import all_alike
from tsjax.models.torch.places import at, place_here

ON_DATA = (
    "One compiled program serves all windows, so its steps and shapes cannot depend on their "
    "values. torch.where can choose between two results."
)
_DATA: Any = torch.Tensor.data


def forecast_of(
    blueprint: Blueprint, module: torch.nn.Module, arguments: Sequence[torch.Tensor]
) -> np.ndarray:
    """Every call has the same random numbers."""
    with blueprint.running(), SameDraws(all_alike(0)):
        return as_array(blueprint.forecast(module, *arguments))


class PlainData(TorchFunctionMode):
    """Turns each use of `.data` into calls that export and a tensor's count of writes can see."""

    def __torch_function__(
        self, function: Any, types: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        if function == _DATA.__set__:
            tensor, values = arguments
            tensor.detach().copy_(values.detach())
            return None
        function = torch.Tensor.detach if function == _DATA.__get__ else function
        return function(*arguments, **options or {})


class SameDraws(TorchDispatchMode):
    """Within the block, each random operator gives what its JAX function makes of the `keys`."""

    supports_higher_order_operators = True

    def __init__(self, keys: Iterator[Array]) -> None:
        super().__init__()
        self._keys = keys

    def __torch_dispatch__(
        self, operator: Any, types: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        options = options or {}
        if isinstance(operator, torch._ops.HigherOrderOperator):
            raise UserError(
                f"The module branches on the data, through the operator {operator}"
                f"{at(place_here())}. {ON_DATA}"
            )
        if operator is torch.ops.aten.topk.default:  # With sorted=False, any order would do.
            return operator(*arguments[:4])
        if options.get("generator") is not None:
            raise UserError(
                f"The module draws from a generator of its own{at(place_here())}, which a compiled "
                "step cannot do. Leave out `generator`, or keep a fixed draw in a buffer."
            )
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
