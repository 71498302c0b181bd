"""PyTorch's operators as JAX functions, in one table for each family. They need no PyTorch.

A key is an ATen operator's name, with an overload only where that needs a function of its own. The
function takes the arguments of the operator's schema, and its result is cast to the type that
PyTorch gives. Tensors arrive as JAX arrays, except that a constant in a list is a NumPy array. A
function with a parameter `keys` takes the next of those for each array that it draws.
"""

import inspect
from collections.abc import Callable
from typing import Any

from tsjax.errors import UserError
from tsjax.models.torch.operators import (
    activations,
    convolution,
    elementwise,
    indexing,
    interpolation,
    normalisation,
    padding,
    pooling,
    products,
    random,
    recurrent,
    reductions,
    shapes,
    spectral,
)

__all__ = ["BUILT_IN", "OWN", "Operator", "draws", "find", "register_operator", "short_name"]

Operator = Callable[..., Any]

_FAMILIES = (
    *(activations, convolution, elementwise, indexing, interpolation, normalisation, padding),
    *(pooling, products, random, recurrent, reductions, shapes, spectral),
)
BUILT_IN: dict[str, Operator] = {k: v for family in _FAMILIES for k, v in family.TABLE.items()}
OWN: dict[str, Operator] = {}


def short_name(operator: object) -> str:
    """`add.Tensor` for `torch.ops.aten.add.Tensor`. Another library's keeps its namespace."""
    return str(operator).replace("::", ".").removeprefix("torch.ops.").removeprefix("aten.")


def find(operator: object) -> Operator | None:
    """The function for one overload of an operator. A user's goes before a built-in one."""
    name = short_name(operator)
    names = name, name.rpartition(".")[0]
    return next((table[key] for table in (OWN, BUILT_IN) for key in names if key in table), None)


def draws(function: Operator) -> bool:
    """Whether the function takes `keys`."""
    try:
        return "keys" in inspect.signature(function).parameters
    except ValueError:  # A compiled function may have no signature.
        return False


def register_operator(operator: object, function: Operator) -> None:
    """Let `from_torch` run one more of PyTorch's operators.

    Args:
        operator: As an error names it, like "aten.i0.default", or `torch.ops.aten.i0` for all its
            overloads.
        function: It takes the operator's arguments, with JAX arrays in place of tensors.
    """
    is_operator = isinstance(operator, str) or type(operator).__module__ == "torch._ops"
    if not (is_operator and callable(function)):
        raise UserError(
            "register_operator takes an ATen operator and a JAX function, as in "
            "register_operator('aten.i0', jax.numpy.i0)."
        )
    OWN[short_name(operator)] = function
