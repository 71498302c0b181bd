"""What a model's forecast costs: arithmetic, time and memory."""

import dataclasses
import functools
import math
import time
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params

from tsjax.spec.trial import Trial
from tsjax.store.results import Results
from tsjax.train.start import state_shapes
from tsjax.train.task import Lane, Task, forward, history

MEASURED_WINDOWS = 32


def product_flops(jaxpr: Any) -> int:
    """Twice the multiply-adds in a traced program's matrix products and convolutions.

    XLA's own count needs a compilation, and takes a loop's body once however often it runs.
    """
    total = 0
    for equation in jaxpr.eqns:
        name, params = equation.primitive.name, equation.params
        if name in ("dot_general", "conv_general_dilated"):
            right = equation.invars[1].aval.shape
            if name == "dot_general":
                summed = params["dimension_numbers"][0][1]
            else:
                summed = params["dimension_numbers"].rhs_spec[1:]
            total += 2 * equation.outvars[0].aval.size * math.prod(right[axis] for axis in summed)
        inner = [product_flops(part) for part in jaxprs_in_params(params)]
        if inner:
            repeats = params["length"] if name == "scan" else 1
            total += max(inner) if name == "cond" else repeats * sum(inner)
    return total


def flops(results: Results, trial: Trial | str) -> int:
    """The `product_flops` that one more window adds to a finished trial's forecast."""
    trial = results.trial(trial)
    task = trial.task(results.dataset(trial), results.records[trial.id].best_phase)
    if task.model.pads:
        # Such a model's period only sizes a table, so a study of periods is traced once.
        task = dataclasses.replace(task, model=task.model.clone(period=1))
    return _traced_flops(task)


@functools.lru_cache(maxsize=64)
def _traced_flops(task: Task) -> int:
    lane = Lane(task.model.horizon, task.model.period, {}, {}, 0, 0, 0)
    variables = state_shapes(task).variables

    def count(windows: int) -> int:
        x = jax.ShapeDtypeStruct((windows, task.channels, task.lookback), np.float32)
        trace = jax.make_jaxpr(functools.partial(forward, task))
        return product_flops(trace(variables, lane, x, np.zeros(windows, np.int32)).jaxpr)

    # Products of weights with weights are done once a batch, and belong to no window.
    return count(2) - count(1)


def measure(results: Results, trial: Trial | str) -> tuple[float, int]:
    """Seconds and bytes, weights included, to forecast a batch of 32 windows on this machine."""
    predictor = results.predictor(trial)
    first = predictor.trial.origins(predictor.dataset, "test")[0]
    origins = jax.device_put(np.full(MEASURED_WINDOWS, first, np.int32))
    x = history(predictor.task, predictor.rows, origins)
    arguments = jax.device_put((predictor.variables, predictor.trial.lane(), x, origins))
    program = jax.jit(functools.partial(forward, predictor.task)).lower(*arguments).compile()
    times = []
    for _ in range(6):
        start = time.perf_counter()
        jax.block_until_ready(program(*arguments))
        times.append(time.perf_counter() - start)
    memory = program.memory_analysis()
    sizes = (getattr(memory, f"{part}_size_in_bytes") for part in ("argument", "output", "temp"))
    return min(times), sum(sizes)
