"""Checks what a user's model promises: that a trial computes the same in a wider program."""

import dataclasses
import functools
import operator
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from tsjax.data.windows import Rows, as_array
from tsjax.engine.family import Family
from tsjax.engine.planning.sharing import can_join_phases, phases_key, priced_settings
from tsjax.spec.trial import Trial, grouped
from tsjax.train import logs
from tsjax.train.sizes import resized
from tsjax.train.start import draw_variables, host, state_shapes
from tsjax.train.step import batch_loss
from tsjax.train.task import Lane, Task, Variables, forward, inputs

_MOST_SIZES, _MOST_COMBINATIONS = 4, 16
_WINDOWS = 4
_TOLERANCE = 2e-4
"""A share of the largest number among those that are compared."""
_PHASE = "phase"


def sound_parts(family: Family) -> tuple[list[Family], str | None]:
    """The family, split as little as its model allows, and by what a false promise had it split."""
    joins = family.joins_phases and family.is_trained and can_join_phases(family.trials)
    honestly = [] if joins else [_PHASE]
    promised = [*_promised(family.trials), *[_PHASE] * joins]

    def parts(apart: Sequence[str]) -> list[Family]:
        def key(trial: Trial) -> object:
            return tuple(phases_key(trial) if name == _PHASE else trial[name] for name in apart)

        together = dataclasses.replace(family, joins_phases=_PHASE not in apart)
        return [together.part(trials) for trials in grouped(family.trials, key)]

    if not family.trials[0].has_own_model or all(map(is_sound, parts(honestly))):
        return parts(honestly), None
    broken = promised
    for name in reversed(promised):
        others = [other for other in broken if other != name]
        if others and all(map(is_sound, parts([*others, *honestly]))):
            broken = others
    return parts([*broken, *honestly]), " and ".join(broken)


def _promised(trials: Sequence[Trial]) -> list[str]:
    """The settings in which these trials differ, and which only the model's word lets them."""
    names = ["horizon", "period", *(n for n in priced_settings(trials[0]) if "model." in n)]
    return [name for name in names if len({trial[name] for trial in trials}) > 1]


def is_sound(family: Family) -> bool:
    """Whether some of the trials compute in the family's program what they do alone."""
    with jax.default_device(host()):
        return all(_agrees(trial, family) for trial in _samples(family))


def _samples(family: Family) -> list[Trial]:
    """Each combination of switches at its smallest sizes, and a few more values of each setting.

    A block that is switched off hides a fault in its padding, and so does a dropout rate of zero.
    """
    trials = sorted(family.trials, key=lambda trial: -sum(trial.lane().model.values()))
    names = _promised(trials)
    if not (names or family.envelope.changes_phase):
        return []
    sizes = [name for name in names if name.removeprefix("model.") in family.envelope.sizes]
    switches = [name for name in names if name not in sizes]

    def smallest(some: list[Trial], first: str) -> Trial:
        return min(some, key=lambda trial: [trial[name] or 1 for name in (first, *sizes)])

    combinations = grouped(trials, lambda trial: tuple(trial[name] for name in switches))
    samples = [
        smallest(alike, name)
        for alike in _spread(combinations, _MOST_COMBINATIONS)
        for name in sizes or ["horizon"]
    ]
    for name in names:
        parts = grouped(trials, operator.itemgetter(name))
        if name in sizes:
            parts = _spread(sorted(parts, key=lambda part: part[0][name] or 1)[:-1], _MOST_SIZES)
        samples += [smallest(part, "horizon") for part in parts if not set(part) & set(samples)]
    return list(dict.fromkeys(samples))


def _spread(parts: list[list[Trial]], most: int) -> list[list[Trial]]:
    places = np.linspace(0, len(parts) - 1, min(len(parts), most))
    return [parts[place] for place in places.round().astype(int)]


def _agrees(trial: Trial, family: Family) -> bool:
    usable = family.origins(trial, "train")
    origins = as_array(usable)[np.linspace(0, len(usable) - 1, _WINDOWS).astype(int)]
    rows = family.rows()
    for phase in range(max(1, len(trial.phases))):
        task = dataclasses.replace(family.own_task(trial, phase), precision="float32")
        given = family.lane(trial, phase), rows, origins
        try:
            weights = _stirred(draw_variables(task, 0))
            forecast, learnt, statistics, logged = _probe(task, weights, *given)
        except Exception:
            return True  # Training will meet the same fault, and record it as the trial's reason.
        try:
            wide = dataclasses.replace(family.task(family.program_of(phase)), precision="float32")
            if wide == task:
                continue
            longer, seen, kept, told = _probe(
                wide, resized(weights, state_shapes(wide).variables), *given
            )
            # The padding must get no gradient, or it would not stay zero.
            expected = [forecast, *resized(learnt, seen), statistics, *logged.values()]
            found = [longer[..., : trial.horizon], *seen, resized(kept, statistics), *told.values()]
        except Exception:
            return False
        if logged.keys() != told.keys() or not all(map(_is_close, expected, found)):
            return False
    return True


def _stirred(variables: Variables) -> Variables:
    """A layer that starts at zero would hide what lies before it."""
    random = np.random.default_rng(0)

    def stir(x: np.ndarray) -> np.ndarray:
        scale = 0.5 * x.std() or 0.5 / np.sqrt(max(x.shape, default=1))
        return (x + scale * random.standard_normal(x.shape)).astype(x.dtype)

    return {**variables, "params": jax.tree.map(stir, variables["params"])}


@functools.partial(jax.jit, static_argnums=0)
def _probe(
    task: Task, variables: Variables, lane: Lane, rows: Rows, origins: Any
) -> tuple[Any, Sequence[Any], Variables, logs.Logs]:
    """The forecast; a training step's loss and gradients, with dropout; its statistics and logs."""
    forecast, _ = forward(task, variables, lane, inputs(task, rows.from_row(lane.start), origins))
    if task.loss is None:
        return forecast, [], {}, {}

    def loss(params: Any) -> Any:
        key = jax.numpy.uint32(1)
        return batch_loss(task, {**variables, "params": params}, lane, rows, origins, key)

    (value, changed), gradients = jax.value_and_grad(loss, has_aux=True)(variables["params"])
    statistics = logs.without_sown(changed)
    return forecast, [value, gradients], statistics, logs.logged(changed)


def _is_close(expected: Any, seen: Any) -> bool:
    ours, theirs = (
        np.concatenate([np.zeros(1), *map(np.ravel, jax.tree.leaves(tree))])
        for tree in (expected, seen)
    )
    return bool(np.abs(ours - theirs).max() <= _TOLERANCE * np.abs(ours).max())
