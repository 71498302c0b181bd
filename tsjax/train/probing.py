"""What a trace of a user's model shows of it, before anything is compiled."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr

from tsjax.errors import UserError
from tsjax.models.base import NoForecastError
from tsjax.train.start import for_drawing, state_shapes
from tsjax.train.step import initial_variables, mutable_in_training
from tsjax.train.task import Task, blank_inputs, blank_lane, forward


def reads_period(task: Task) -> bool:
    """Whether the period has a say in the model's weights, forecasts, added losses or logs."""
    return _reads_period(for_drawing(task).with_fields(period=1))


@functools.lru_cache(maxsize=1024)
def _reads_period(task: Task) -> bool:
    """The model is traced with an unknown period, as its field and in its context."""

    def everything(period: Any) -> Any:
        own = task.with_fields(period=period)
        variables = initial_variables(own, np.uint32(0))
        given = jax.tree.map(jax.numpy.asarray, blank_inputs(own, 2))
        phases = {phase.stage: phase for phase in task.model.phases()}.values() or [task.phase]
        stages = [dataclasses.replace(own, phase=phase) for phase in phases]
        ways: list[Any] = [(None, ()), (np.uint32(0), mutable_in_training(variables))]
        return variables, [
            forward(stage, variables, blank_lane(own), given, *way)
            for stage in stages
            for way in ways
        ]

    try:
        jaxpr = jax.make_jaxpr(everything)(np.int32(1)).jaxpr
    except Exception:
        return True  # It needs the period's value, as for a shape. Training reports a real fault.
    return any(dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1])


def require_forecast(task: Task) -> None:
    """Refuse a model that returns no array. Any other fault is left to fail its own trials."""
    try:
        state_shapes(task)
    except NoForecastError as error:
        raise UserError(str(error)) from None
    except Exception:
        return
