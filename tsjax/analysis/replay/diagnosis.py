"""Repeats one step without `jit`, and finds the first thing in it that is not finite."""

import contextlib
import itertools
import sys
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax.traverse_util import flatten_dict

from tsjax.analysis.replay.search import Step, is_finite
from tsjax.models.adapter import CALLS, Call, own_path
from tsjax.train import logs
from tsjax.train.step import forecast_loss, mutable_in_training, stepped
from tsjax.train.task import forward, inputs

Where = Literal["weight", "module", "loss", "gradient", "update"]


class Diagnosis(NamedTuple):
    where: Where | None
    """None, like `name`, if all is finite."""
    name: str | None
    loss: float
    forecast: Any
    gradients: Any
    """None if the fault came before them."""


@contextlib.contextmanager
def no_breakpoints() -> Iterator[None]:
    """Within the block `breakpoint()` does nothing, since it would find only traced values."""
    hook, sys.breakpointhook = sys.breakpointhook, lambda *args, **kwargs: None
    try:
        yield
    finally:
        sys.breakpointhook = hook


def diagnose(step: Step) -> Diagnosis:
    """The forward pass runs first and alone, since `jax.grad` would wrap its values."""
    task, state, calls = step.task, step.state, list[Call]()
    is_training, origins = step.key is not None, jnp.asarray(step.origins)
    variables = step.variables
    # With "intermediates", no layer hides its work in a loop.
    mutable = (*(mutable_in_training(variables) if is_training else ()), "intermediates")
    with jax.disable_jit():
        given = inputs(task, step.rows, origins)
        with nn.intercept_methods(_noting(calls)):
            forecast, sown = forward(task, variables, step.lane, given, step.key, mutable)
        calls[:0] = itertools.chain(*sown.get("intermediates", {}).get(CALLS, ()))
        own = forecast_loss(task, step.lane, step.rows, origins, given, forecast)
        terms = logs.added_losses(sown)
        found = Diagnosis(None, None, float(own + sum(terms.values())), forecast, None)
        if not is_finite((forecast, found.loss)):
            faults: list[tuple[Where, Any]] = [("weight", _last_faulty(variables["params"], calls))]
            if not is_finite(forecast):
                faults += [("module", call.name) for call in calls if call.is_faulty]
                faults += [("module", calls[-1].name)]
            faults += [("loss", name) for name, term in terms.items() if not is_finite(term)]
            faults += [("loss", getattr(task.loss, "__name__", "the loss"))]
            where, name = next(fault for fault in faults if fault[1])
            return found._replace(where=where, name=name)
        if not is_training:
            return found
        with no_breakpoints():
            after, gradients = stepped(
                task, state, step.lane, step.rows, origins, step.rate, step.key
            )
    found = found._replace(gradients=gradients)
    if name := _last_faulty(gradients, calls):
        return found._replace(where="gradient", name=name)
    name = next(
        filter(None, (_last_faulty(tree, calls) for tree in after.variables.values())), None
    )
    return found._replace(where="update", name=name) if name else found


def _noting(calls: list[Call]) -> Callable[..., Any]:
    """An interceptor that notes each call of a module as it ends, so the innermost comes first."""

    def intercept(method: Callable[..., Any], args: Any, kwargs: Any, context: Any) -> Any:
        result, module = method(*args, **kwargs), context.module
        if module.scope is not None:
            kind, path = type(module).__name__, ".".join(own_path(module.path))
            name = f"{path} ({kind})" if path else f"{kind}.{context.method_name}"
            is_faulty = not is_finite(_values(result)) and is_finite(_values((args, kwargs)))
            calls.append(Call(module.path, name, is_faulty))
        return result

    return intercept


def _values(tree: Any) -> list[Any]:
    """Its arrays of real numbers, but for those that a transformation such as `nn.scan` traces."""
    arrays = (x for x in jax.tree.leaves(tree) if isinstance(x, jax.Array | np.ndarray))
    known = (x for x in arrays if not isinstance(x, jax.core.Tracer))
    return [x for x in known if jax.dtypes.issubdtype(x.dtype, np.inexact)]


def _last_faulty(tree: Any, calls: list[Call]) -> str | None:
    """Of the arrays that are not finite, the one whose module ran last: a gradient starts there."""
    order = {call.path: place for place, call in enumerate(calls)}
    holders = {path[:depth] for path in order for depth in range(len(path))}
    faulty = [path for path, array in flatten_dict(dict(tree)).items() if not is_finite(array)]

    def turn(path: tuple[str, ...]) -> int:
        # A module ends after its submodules, wherever it uses a parameter of its own.
        return -1 if path[:-1] in holders else order.get(path[:-1], -1)

    last = max(sorted(faulty, reverse=True), key=turn, default=None)
    return last and ".".join(own_path(last))
