"""Short runs of a family's real programs, which write nothing."""

import itertools
import statistics
import time
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from tsjax.engine.family import Family
from tsjax.engine.pack import Entry, Pack
from tsjax.engine.programs import Programs
from tsjax.spec.trial import Trial
from tsjax.train.schedule import shuffled_epoch
from tsjax.train.start import draw_variables, fresh_state
from tsjax.train.step import Epoch

_CHECKED_STEPS, _CHECKED_WINDOWS = 6, 16
_TIMED_CALLS = 3


class Figures(NamedTuple):
    """Of a training program."""

    compile_seconds: float
    step_seconds: float
    """Of one step of all the lanes."""
    bytes: int | None
    """Its arguments and scratch space, if the compiler tells."""


def window_errors(family: Family, devices: Sequence[jax.Device]) -> np.ndarray:
    """The first trial's squared errors on some validation windows, after a few training steps.

    Each device gives a row of them. It has a lane for every trial, in that trial's last phase.
    """
    trials = family.trials * len(devices)
    programs = Programs(family.task(family.programs - 1), len(trials), devices, quick=True)
    pack, epochs = _seated(family, trials, programs, _CHECKED_STEPS)
    pack.train(epochs)
    origins = [family.origins(trial, "val")[:_CHECKED_WINDOWS] for trial in trials]
    errors = pack.validate(origins, _CHECKED_WINDOWS, lambda: False) or []
    return np.array([own.by_window[0] for own in errors[:: len(family.trials)] if own])


def measured(family: Family, lanes: int, device: jax.Device) -> Figures:
    """With the first trial in every lane, in its last phase."""
    programs = Programs(family.task(family.programs - 1), lanes, [device])
    compiled = programs.train.compiled(*family.train_arguments(programs))
    pack, epochs = _seated(
        family, family.trials[:1] * lanes, programs, family.steps_a_call(programs)
    )
    moments = []
    for _ in range(_TIMED_CALLS + 1):  # The first call loads the program, and is not counted.
        pack.train(epochs)
        pack.losses()
        moments.append(time.perf_counter())
    seconds = statistics.median(after - before for before, after in itertools.pairwise(moments))
    sizes = compiled.memory_analysis()
    size = sizes and sizes.argument_size_in_bytes + sizes.temp_size_in_bytes
    return Figures(programs.train.compile_seconds, seconds / pack.steps, size)


def _seated(
    family: Family, trials: Sequence[Trial], programs: Programs, steps: int
) -> tuple[Pack, list[Epoch]]:
    """A pack of fresh trials, and so many steps for each lane."""
    ready: dict[Trial, tuple[Entry, Epoch]] = {}
    for trial in dict.fromkeys(trials):
        phase, seed = len(trial.phases) - 1, trial.seed or 0
        task, origins = family.own_task(trial, phase), family.origins(trial, "train")
        schedule, variables = trial.schedule(task.phase), draw_variables(task, seed)
        entry = Entry(
            fresh_state(task, variables, schedule.lr), variables, family.lane(trial, phase)
        )
        epoch = shuffled_epoch(seed, phase, 1, schedule, origins, task.batch_size)
        batches = np.resize(epoch.origins, (steps, task.batch_size))
        rates = np.full(steps, schedule.lr, np.float32)
        ready[trial] = entry, epoch._replace(origins=batches, rates=rates, last=np.int32(steps))
    rows = jax.device_put(family.rows(), programs.shared)
    pack = Pack(programs, rows, steps, [ready[trial][0] for trial in trials])
    return pack, [ready[trial][1] for trial in trials]
