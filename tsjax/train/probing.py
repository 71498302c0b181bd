"""What a trace of a user's model shows of it, before anything is compiled."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr

from tsjax.errors import UserError
from tsjax.models.base import ContractError
from tsjax.train import logs
from tsjax.train.start import for_drawing
from tsjax.train.step import initial_variables, mutable_in_training
from tsjax.train.task import Task, blank_inputs, blank_lane, forward

_UNREADABLE: Any = object()


def reads_period(task: Task) -> bool:
    """Whether the period has a say in the model's weights, forecasts, added losses or logs."""
    return task.is_probed and _reads_period(for_drawing(task).with_fields(period=1))


@functools.lru_cache(maxsize=1024)
def _reads_period(task: Task) -> bool:
    """The model is traced with an unknown period, as its field and in its context."""
    try:
        traced = jax.make_jaxpr(lambda period: _everything(task.with_fields(period=period)))
        jaxpr = traced(np.int32(1)).jaxpr
    except Exception:
        return True  # It needs the period's value, as for a shape. Training reports a real fault.
    return any(dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1])


def reads_extra_periods(task: Task) -> bool:
    """Whether the model fails on a stand-in for them that has no length and no elements."""
    unreadable = dataclasses.replace(for_drawing(task), extra_periods=_UNREADABLE)
    return task.is_probed and _fails(unreadable)


@functools.lru_cache(maxsize=1024)
def _fails(task: Task) -> bool:
    try:
        jax.eval_shape(lambda: _everything(task))
    except Exception:
        return True
    return False


def require_forecast(task: Task) -> None:
    """Refuse a model that returns no array, or loses a term of the loss inside a transformation.

    Any other fault is left to fail the model's own trials.
    """
    if not task.is_probed:
        return
    try:
        with nn.intercept_methods(_keeping_terms):
            jax.eval_shape(lambda: _everything(task))
    except ContractError as error:
        raise UserError(str(error)) from None
    except Exception:
        return


def _everything(task: Task) -> Any:
    """The initial weights, and all that each stage gives in training and outside it."""
    variables = initial_variables(task, np.uint32(0))
    given = jax.tree.map(jax.numpy.asarray, blank_inputs(task, 2))
    phases = {phase.stage: phase for phase in task.model.phases()}.values() or [task.phase]
    stages = [dataclasses.replace(task, phase=phase) for phase in phases]
    ways: list[Any] = [(None, logs.COLLECTIONS), (np.uint32(0), mutable_in_training(variables))]
    lane = blank_lane(task)
    return variables, [forward(s, variables, lane, given, *way) for s in stages for way in ways]


def _keeping_terms(method: Callable[..., Any], args: Any, kwargs: Any, context: Any) -> Any:
    """Flax drops what is sown in a collection that a transformation such as `nn.scan` hides."""
    module, function = context.module, getattr(type(context.module), context.method_name, None)
    code = getattr(function and inspect.unwrap(function), "__code__", None)
    sows = code and "sow" in code.co_names and "losses" in code.co_consts
    if sows and not (module.is_initializing() or module.is_mutable_collection("losses")):
        raise ContractError(
            f"{type(module).__name__} sows a term of the loss inside a transformation that would "
            'drop it. Add "losses": 0 to the variable_axes of nn.scan or nn.vmap.'
        )
    return method(*args, **kwargs)
