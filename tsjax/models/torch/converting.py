"""Turns an exported program into a `Graph`, and refuses an operator that we lack."""

import operator
from collections.abc import Collection, Mapping
from typing import Any

import torch
from torch import fx
from torch.export import ExportedProgram
from torch.export.graph_signature import InputKind, OutputKind

from tsjax.errors import UserError
from tsjax.models.torch import operators
from tsjax.models.torch.arrays import as_constant, described, numpy_type
from tsjax.models.torch.eager import ON_DATA
from tsjax.models.torch.exporting import INNER, PLACE
from tsjax.models.torch.graph import Graph, Node, Value
from tsjax.models.torch.places import at

_OF_STORAGE = ("device", "generator", "layout", "memory_format", "non_blocking", "pin_memory")
_UNSET = ("empty", "empty_like", "empty_permuted", "empty_strided")


def converted(program: ExportedProgram, stored_as: Mapping[str, str]) -> Graph:
    """`stored_as` has the name in the state for each weight and buffer that is no constant.

    PyTorch itself computes all that depends on constants alone.
    """
    signature, by_name = program.graph_signature, {node.name: node for node in program.graph.nodes}
    tensors = program.state_dict | program.constants
    constants: dict[fx.Node, Any] = {}
    state, inputs, updates = {}, [], {}
    for given in signature.input_specs:
        if given.kind is InputKind.USER_INPUT:
            inputs.append(given.arg.name)
        elif (name := str(given.target).removeprefix(INNER)) in stored_as:
            state[given.arg.name] = stored_as[name]
        elif given.target in tensors:
            constants[by_name[given.arg.name]] = tensors[given.target].detach()
    for made in signature.output_specs:
        name = str(made.target).removeprefix(INNER)
        if made.kind is OutputKind.BUFFER_MUTATION and name in stored_as:
            updates[stored_as[name]] = by_name[made.arg.name]
        elif made.kind in (OutputKind.BUFFER_MUTATION, OutputKind.PARAMETER_MUTATION):
            raise UserError(
                f"The module writes to {name}{at(_place(by_name[made.arg.name]))}. A forward pass "
                "may write only to a buffer, which register_buffer makes, and only in training."
            )
    output = by_name[str(signature.user_outputs[0])]

    def converted_argument(given: Any) -> Any:
        if isinstance(given, fx.Node):
            known = constants.get(given, Value(given.name))
            return as_constant(known) if isinstance(known, torch.Tensor) else known
        return numpy_type(given) if isinstance(given, torch.dtype) else given

    nodes = []
    for node in _needed(program.graph, [output, *updates.values()]):
        if _is_constant(node, constants):
            constants[node] = _computed(node, constants)
        else:
            options = {k: v for k, v in node.kwargs.items() if k not in _OF_STORAGE}
            given = fx.node.map_aggregate((node.args, options), converted_argument)
            nodes.append(_node(node, *given))  # type: ignore[misc]
    written = {name: converted_argument(node) for name, node in updates.items()}
    return Graph(state, inputs, nodes, converted_argument(output), written)


def _is_random(node: fx.Node) -> bool:
    return torch.Tag.nondeterministic_seeded in getattr(node.target, "tags", ())


def _needed(graph: fx.Graph, results: list[fx.Node]) -> list[fx.Node]:
    """The calls behind these results. Random ones stay too, so that each keeps its turn."""
    needed = {*results, *filter(_is_random, graph.nodes)}
    for node in reversed(graph.nodes):
        if node in needed and not _reads_only_shape(node):
            needed.update(node.all_input_nodes)
    return [node for node in graph.nodes if node in needed and node.op == "call_function"]


def _name(node: fx.Node) -> str:
    return operators.short_name(node.target).partition(".")[0]


def _reads_only_shape(node: fx.Node) -> bool:
    is_filled = _name(node) == "full_like" and not isinstance(node.args[1], fx.Node)
    return is_filled or _name(node) in _UNSET


def _is_constant(node: fx.Node, constants: Collection[fx.Node]) -> bool:
    is_known = _reads_only_shape(node) or all(each in constants for each in node.all_input_nodes)
    return is_known and not _is_random(node) and not _depends_on_data(node, by_value=False)


def _computed(node: fx.Node, constants: Mapping[fx.Node, Any]) -> Any:
    if _reads_only_shape(node):
        like, fill = node.meta["val"], node.args[1] if _name(node) == "full_like" else 0
        return torch.tensor(fill, dtype=like.dtype).expand(like.shape)
    arguments, options = fx.node.map_arg((node.args, node.kwargs), constants.__getitem__)
    return node.target(*arguments, **options)  # type: ignore[operator]


def _depends_on_data(node: fx.Node, by_value: bool = True) -> bool:
    """Whether the shape of its result does, or `by_value` the Python number that it gives."""
    result = node.meta.get("val")
    if isinstance(result, torch.SymInt | torch.SymFloat | torch.SymBool):
        return by_value
    return any(not isinstance(size, int) for size in getattr(result, "shape", ()))


def _place(node: fx.Node) -> str:
    return str(node.meta.get("custom", {}).get(PLACE, ""))


def _node(node: fx.Node, arguments: Any, options: Any) -> Node:
    origin = f"the operator {node.target}{at(_place(node))}"
    if _depends_on_data(node):
        raise UserError(f"The module branches on the data, through {origin}. {ON_DATA}")
    function = operator.getitem if node.target is operator.getitem else operators.find(node.target)
    if function is None:
        raise UserError(
            f"tsjax lacks {origin}. Give it a JAX function with "
            f'tsjax.register_operator("{node.target}", function).'
        )
    result = node.meta.get("val")
    like = described(result) if isinstance(result, torch.Tensor) else None
    return Node(node.name, function, arguments, options, like, origin)
