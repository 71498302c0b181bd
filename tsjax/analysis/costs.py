"""What a model's forecast costs: arithmetic, time and memory."""

import contextlib
import functools
import math
import time
from statistics import fmean

import jax

from tsjax.analysis.problems import Group
from tsjax.errors import UserError
from tsjax.spec.trial import Trial
from tsjax.store.results import Results
from tsjax.train.cost import forecast_cost
from tsjax.train.task import blank_inputs, forward

MEASURED_WINDOWS = 32


def costs_of(group: Group, measured: bool = False) -> dict[str, float]:
    """Give the costs of one group of settings by name, with NaN for those that are not known."""
    records = [group.results.records[trial.id] for trial in group.done]
    count, seconds, size = math.nan, math.nan, math.nan
    # A user's model that is not registered can be neither traced nor run.
    with contextlib.suppress(UserError):
        count = flops(group.results, group.done[0])
        if measured and (trial := group.stored()):
            seconds, size = measure(group.results, trial)
    return {
        "parameters": records[0].parameters or 0,
        "flops": count,
        "macs": count / 2,
        "epochs": fmean(len(record.progress.curve) for record in records),
        "train_seconds": fmean(record.progress.seconds for record in records),
        "forecast_seconds": seconds,
        "forecast_bytes": size,
    }


def flops(results: Results, trial: Trial | str) -> int:
    """The products' FLOPs that one more window adds to a finished trial's forecast."""
    trial = results.trial(trial)
    phase = results.record(trial).best_phase
    task = trial.task(results.dataset(trial), phase, finished=True)
    if task.model.pads:
        # Such a model's period only sizes a table, so a study of periods is traced once.
        task = task.with_fields(period=1)
    # Products of weights with weights are done once a batch, and belong to no window.
    size = task.model.least_batch
    return (forecast_cost(task, 2 * size).flops - forecast_cost(task, size).flops) // size


def measure(results: Results, trial: Trial | str) -> tuple[float, int]:
    """Seconds and bytes, weights included, to forecast a batch of 32 windows on this machine."""
    predictor = results.predictor(trial)
    given = blank_inputs(predictor.task, MEASURED_WINDOWS)
    arguments = jax.device_put((predictor.variables, predictor.trial.lane(), given))
    program = jax.jit(functools.partial(forward, predictor.task)).lower(*arguments).compile()
    times = []
    for _ in range(6):
        start = time.perf_counter()
        jax.block_until_ready(program(*arguments))
        times.append(time.perf_counter() - start)
    memory = program.memory_analysis()
    sizes = (getattr(memory, f"{part}_size_in_bytes") for part in ("argument", "output", "temp"))
    return min(times), sum(sizes)
