"""Has `torch.export` flatten a module's forward pass, and refuses code that it cannot follow."""

import contextlib
import logging
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch.distributions import Distribution
from torch.export import ExportedProgram
from torch.overrides import TorchFunctionMode

from tsjax.errors import UserError
from tsjax.models.torch import operators
from tsjax.models.torch.muting import Muted
from tsjax.models.torch.places import at, failure, place_among, place_of

INNER = "module."
"""What an exported program puts before the names of the module's weights and buffers."""
PLACE = "place"
"""The key of a node's line of the user's code, in its custom metadata."""
ON_DATA = (
    "One compiled program serves all windows, so its steps and shapes cannot depend on their "
    "values. torch.where can choose between two results."
)
_READING = ("__bool__", "__int__", "__float__", "__index__", "__array__", "item", "tolist", "numpy")


class _Noting(TorchFunctionMode):
    """Notes each call's place, and reads `.data` as `.detach()`, which export can follow."""

    def __init__(self) -> None:
        super().__init__()
        self.last_read = "", ""
        """The last call that took a tensor's values into Python, and its place."""

    def __torch_function__(
        self, function: Any, types: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        if function == torch.Tensor.data.__get__:  # type: ignore[attr-defined]
            function = torch.Tensor.detach
        if (name := getattr(function, "__name__", "")) in ("__get__", "size", "dim"):
            return function(*arguments, **options or {})
        place = place_among(_frames_of_forward())
        if name in _READING:
            self.last_read = f"Tensor.{name}", place
        with torch.fx.traceback.annotate({PLACE: place}):
            return function(*arguments, **options or {})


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
        with self.noting():
            return self.call(self.module, *arguments)


def exported(
    module: torch.nn.Module,
    arguments: Sequence[torch.Tensor],
    call: Callable[..., Any] = lambda module, *arguments: module(*arguments),
) -> ExportedProgram:
    """The program of `call(module, *arguments)`, with no mutation and in simple operators."""
    noting, name = _Noting(), type(module).__name__
    try:
        with _silenced(), _unvalidated(), torch.fx.traceback.preserve_node_meta():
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
def _unvalidated() -> Iterator[None]:
    """A distribution tests the values of its arguments, which would be a branch on the data."""
    before = Distribution._validate_args
    Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        Distribution.set_default_validate_args(before)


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
