"""An exported graph of PyTorch's operators, as a pure JAX function."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from tsjax.errors import UserError
from tsjax.layers.random import fold
from tsjax.models.torch.operators import Operator, draws


@dataclasses.dataclass(frozen=True)
class Value:
    """Stands for an input or for the result of a node."""

    name: str


class Node(NamedTuple):
    name: str
    function: Operator
    arguments: Sequence[Any]
    options: Mapping[str, Any]
    """Like the arguments, they may hold a `Value`, or a constant as a NumPy array."""
    result: jax.ShapeDtypeStruct | None
    """None if there are several, each of which a further node picks."""
    origin: str
    """The operator and its place in the user's code."""


def in_order(key: ArrayLike) -> Iterator[Array]:
    """A key for each of a step's random operators. It depends only on the operator's turn."""
    return (fold(key, turn) for turn in itertools.count())


def all_alike(key: ArrayLike) -> Iterator[Array]:
    """One key for all random operators, so that two programs agree whatever their order."""
    return itertools.repeat(jnp.asarray(key, jnp.uint32))


@dataclasses.dataclass(frozen=True, eq=False)
class Graph:
    state: Mapping[str, str]
    """The name of the weight or buffer that each of these values stands for."""
    inputs: Sequence[str]
    nodes: Sequence[Node]
    output: Any
    updates: Mapping[str, Any]
    """The new value of each buffer that it writes."""

    def __call__(
        self, state: Mapping[str, Array], arguments: Sequence[Array], keys: Iterator[Array]
    ) -> tuple[Array, dict[str, Array]]:
        """The output, and the buffers that were written."""
        values = {value: state[name] for value, name in self.state.items()}
        values |= zip(self.inputs, arguments, strict=True)

        def filled(given: Any, is_listed: bool = False) -> Any:
            if isinstance(given, list | tuple):
                return [filled(each, is_listed=True) for each in given]
            if isinstance(given, np.ndarray) and not is_listed:
                return _on_device(given)
            return values[given.name] if isinstance(given, Value) else given

        for node in self.nodes:
            options = {name: filled(given) for name, given in node.options.items()}
            options |= {"keys": keys} if draws(node.function) else {}
            values[node.name] = _result(node, [*map(filled, node.arguments)], options)
        return filled(self.output), {name: filled(new) for name, new in self.updates.items()}


def _on_device(constant: np.ndarray) -> Array:
    """A constant that repeats along an axis takes no room for that axis in the program."""
    core = constant[tuple(slice(None if stride else 1) for stride in constant.strides)]
    return jnp.broadcast_to(core, constant.shape)


def _result(node: Node, arguments: list[Any], options: dict[str, Any]) -> Any:
    try:
        result = node.function(*arguments, **options)
        if node.result is None:
            return result
        if jnp.shape(result) != node.result.shape:
            raise ValueError(f"it gave the shape {jnp.shape(result)}, not {node.result.shape}")
        return jnp.asarray(result, node.result.dtype)
    except (ArithmeticError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise UserError(f"JAX cannot run this use of {node.origin}: {cause}") from error
