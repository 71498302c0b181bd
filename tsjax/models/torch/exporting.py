"""Has `torch.export` flatten a module's forward pass, and refuses code that it cannot follow."""

import contextlib
import logging
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from unittest import mock

import torch
from torch.export import ExportedProgram

from tsjax.errors import UserError
from tsjax.models.torch import operators
from tsjax.models.torch.eager import ON_DATA, PlainData
from tsjax.models.torch.muting import Muted
from tsjax.models.torch.places import at, failure, name_of, place_among, place_of

INNER = "module."
"""What an exported program puts before the names of the module's weights and buffers."""
PLACE = "place"
"""The key of a node's line of the user's code, in its custom metadata."""
_READING = ("__bool__", "__int__", "__float__", "__index__", "__array__", "item", "tolist", "numpy")


class _Noting(PlainData):
    """Notes each call's place."""

    def __init__(self) -> None:
        super().__init__()
        self.last_read = "", ""
        """The last call that took a tensor's values into Python, and its place."""

    def __torch_function__(
        self, function: Any, types: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        if (name := getattr(function, "__name__", "")) in ("__get__", "size", "dim"):
            return super().__torch_function__(function, types, arguments, options)
        place = place_among(_frames_of_forward())
        if name in _READING:
            self.last_read = f"Tensor.{name}", place
        with torch.fx.traceback.annotate({PLACE: place}):
            return super().__torch_function__(function, types, arguments, options)


def _frames_of_forward() -> Iterator[tuple[Any, int]]:
    for frame, line in traceback.walk_stack(sys._getframe()):
        if frame.f_code is _Forecasting.forward.__code__:
            return
        yield frame, line


class _Forecasting(torch.nn.Module):
    def __init__(self, module: torch.nn.Module, call: Callable[..., Any], noting: _Noting) -> None:
        super().__init__()
        self.module, self.call, self.noting = module, call, lambda: noting

    def forward(self, *arguments: torch.Tensor) -> Any:
        held = [(part, *item) for part in self.modules() for item in part._buffers.items()]
        with self.noting():
            result = self.call(self.module, *arguments)
            # Export sees a write to a submodule's buffer, but no assignment of a new one.
            new = [getattr(part, name) for part, name, _ in held]
            writes = [
                (part, name, old, values.detach().clone())
                for (part, name, old), values in zip(held, new, strict=True)
                if old is not None and values is not old
            ]
            for part, name, old, values in writes:
                setattr(part, name, old.copy_(values))
            return result


def exported(
    module: torch.nn.Module,
    arguments: Sequence[torch.Tensor],
    call: Callable[..., Any] = lambda module, *arguments: module(*arguments),
) -> ExportedProgram:
    """The program of `call(module, *arguments)`, with no mutation and in simple operators."""
    noting, name = _Noting(), name_of(type(module))
    try:
        with _silenced(), _without_needless_tests(), torch.fx.traceback.preserve_node_meta():
            program = torch.export.export(_Forecasting(module, call, noting), tuple(arguments))
            _detach_without_grad(program)
            return program.run_decompositions(_decompositions())
    except UserError:
        raise
    except Exception as error:
        read, place = noting.last_read
        if "DataDependent" not in type(error).__name__ and not (read and place == place_of(error)):
            raise failure(f"torch.export cannot follow {name}", error) from error
        raised = place_of(error) or place
        reads = f" It reads a tensor's values with {read}{at(place * (place != raised))}."
        raise UserError(
            f"{name} branches on the data{at(raised)}.{reads * bool(read)} {ON_DATA}"
        ) from error


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """Export warns of its own workings, and prints the whole graph when it fails."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            contextlib.redirect_stderr(Muted(sys.stderr)),
        ):
            yield
    finally:
        logging.disable(before)


@contextlib.contextmanager
def _without_needless_tests() -> Iterator[None]:
    """PyTorch tests a distribution's arguments, and whether a mask is causal, by their values.

    Those would be branches on the data, though no result depends on them.
    """
    with (
        mock.patch.object(torch.distributions.Distribution, "_validate_args", False),
        mock.patch(
            "torch.nn.modules.transformer._detect_is_causal_mask",
            lambda mask, is_causal=None, size=None: is_causal is True,
            create=True,
        ),
    ):
        yield


def _detach_without_grad(program: ExportedProgram) -> None:
    """Detach what enters a block under `torch.no_grad`, since decomposing forgets those blocks."""
    block = torch.ops.higher_order.wrap_with_set_grad_enabled
    for part in program.graph_module.modules():
        for node in part.graph.find_nodes(op="call_function", target=block):
            for given in node.all_input_nodes if not node.args[0] else ():
                if isinstance(given.meta.get("val"), torch.Tensor):
                    with part.graph.inserting_before(node):
                        detached = part.graph.call_function(torch.ops.aten.detach.default, (given,))
                    detached.meta = dict(given.meta)
                    node.replace_input_with(given, detached)
        part.recompile()


def _decompositions() -> dict[Any, Any]:
    """PyTorch's own, but for the operators that we have whole."""
    table = torch.export.default_decompositions().materialize()
    return {op: parts for op, parts in table.items() if not operators.find(op)}
