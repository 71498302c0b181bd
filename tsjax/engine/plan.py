"""Which trials share a compiled program, and how many of them run at once."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Self

import jax
import numpy as np

from tsjax.data import Dataset
from tsjax.engine import runtime
from tsjax.engine.family import Family, state_bytes
from tsjax.engine.padding import sound_parts
from tsjax.engine.programs import Programs
from tsjax.engine.timeline import Timeline
from tsjax.losses import ELEMENTWISE
from tsjax.spec.trial import Trial, grouped
from tsjax.train import optimisers
from tsjax.train.cost import step_cost
from tsjax.wording import counted, quoted

# Settings that the host applies or a lane carries. With the model's and the loss's own lane values
# they are all that may differ within a family. Padded sizes are dealt with apart.
_PER_LANE = (
    *("seed", "lr", "train.epochs", "train.patience", "train.warmup", "train.hold", "train.decay"),
    *("train.monitor", "train.schedule", "init_from", "refit"),
    *(f"train.{name}" for name in optimisers.OptimiserValues._fields),
)
_MEMORY_SHARE = 0.7
_MOST_LANES_A_DEVICE = 64
_MOST_WORKERS = 16


@dataclasses.dataclass(frozen=True)
class Plan:
    families: list[Family]
    devices: Sequence[jax.Device]
    workers: int
    """Packs that run at the same time, each driven by a thread."""
    wide: bool = False
    """Whether the devices are accelerators, for which the host prepares work while they train."""
    warnings: tuple[str, ...] = ()

    def only(self, trials: Iterable[Trial]) -> Self:
        """The same programs, for some of the trials."""
        wanted = set(trials)
        parts = ((family, [t for t in family.trials if t in wanted]) for family in self.families)
        families = [dataclasses.replace(family, trials=kept) for family, kept in parts if kept]
        return dataclasses.replace(self, families=families)

    @property
    def hardware(self) -> str:
        return f"{len(self.devices)} x {self.devices[0].device_kind}"

    def __str__(self) -> str:
        trials = sum(len(family.trials) for family in self.families)
        lines = [
            f"{counted(trials, 'trial')} in {counted(len(self.families), 'program')} on "
            f"{self.hardware}, {counted(self.workers, 'pack')} at a time"
        ]
        for family in self.families:
            first = family.trials[0]
            horizons = ",".join(map(str, sorted({trial.horizon for trial in family.trials})))
            lanes, steps = counted(family.lanes, "lane"), counted(family.steps, "step")
            how = f"{lanes} a pack, {steps} an epoch"
            lines.append(
                f"  {first.model_name} on {first.data}, look-back {first.lookback}, horizon "
                f"{horizons}: {counted(len(family.trials), 'trial')}, "
                f"{'solved without training' if family.is_solved else how}"
            )
        return "\n".join([*lines, *self.warnings])


def make_plan(
    trials: Iterable[Trial],
    datasets: dict[str, Dataset],
    pack: int | None = None,
    wide: bool | None = None,
    timeline: Timeline | None = None,
) -> Plan:
    """Plan packs of `pack` lanes, or of what suits the devices: `wide` ones on an accelerator.

    A CPU gains nothing from `vmap` and pays for padding, so each core runs a lane of its own and
    horizons stay apart. Wide packs, and those of a given size, may pad horizons together.
    """
    devices = jax.local_devices()
    wide = runtime.is_accelerator(devices[0]) if wide is None else wide
    families, warnings = [], {}
    for members in grouped(trials, family_key):
        dataset, model = datasets[members[0].fingerprint], members[0].model_name
        parts = grouped(members, lambda trial: trial.horizon)
        if members[0].is_solved:
            # Trials with the same periods follow each other, since they share the most.
            families += [Family(sorted(p, key=lambda t: t.period or 1), dataset) for p in parts]
            continue
        if pack or wide:
            runs = _merged([Family(part, dataset) for part in parts])
            parts = [[trial for trial in members if trial.horizon in run] for run in runs]
        checked = [sound_parts(part, dataset) for part in parts]
        for size in filter(None, (size for _, size in checked)):
            warnings[model] = (
                f"The model {quoted(model)} says that it can be padded, but padding changes what "
                f"it computes. So each {size} is compiled apart."
            )
        for family in (Family(part, dataset) for sound, _ in checked for part in sound):
            lanes = pack or (_widest(family, devices, timeline) if wide else len(devices))
            family.lanes = min(lanes, len(family.trials))
            families.append(family)
    alone = not wide and len(devices) == 1
    packs = sum(math.ceil(len(family.trials) / family.lanes) for family in families)
    workers = min(runtime.cores(), _MOST_WORKERS, packs) if alone else 1
    return Plan(families, devices, workers, wide, tuple(warnings.values()))


def free_settings(trial: Trial) -> list[str]:
    """The settings in which other trials of this one's program may differ from it."""
    model = trial.model_class()
    free = [*_PER_LANE, *(f"model.{n}" for n in (*model.lane_settings, *model.solver_choices))]
    free += [name for name in trial.settings if name.startswith("loss.")]
    # A user's optimiser may look at a weight's shape, as Adafactor and Muon do.
    if model.pads and trial.train.optimizer in optimisers.BUILT_IN:
        free += ["period", "horizon"] if trial.loss in (None, *ELEMENTWISE) else ["period"]
    return free


def family_key(trial: Trial) -> object:
    """It is the same for the trials that one program can run."""
    return trial.digest(*free_settings(trial)), trial.train.in_use


def splitting_settings(trials: Sequence[Trial], axes: Sequence[str]) -> list[str]:
    """The settings that keep these trials from sharing a program. There are none if they can.

    Where one of the grid's `axes` is the cause, the settings that follow from it are left out.
    """
    first, causes = trials[0], {}
    for other in trials:
        if family_key(other) == family_key(first):
            continue
        free = set(free_settings(first)) & set(free_settings(other))
        free -= {f"train.{name}" for name in set(first.train.in_use) ^ set(other.train.in_use)}
        names = dict.fromkeys([*axes, *first.settings, *other.settings])
        differing = [name for name in names if name not in free and first[name] != other[name]]
        varied = [name for name in axes if first[name] != other[name]]
        causes[tuple(varied)] = [name for name in differing if name in axes] or differing
    # Trials that differ in one axis alone show best what splits them.
    plainest = [names for varied, names in causes.items() if len(varied) == 1]
    found = dict.fromkeys(name for names in plainest or causes.values() for name in names)
    return list(found) or (["data"] if causes else [])


def _merged(apart: list[Family]) -> list[set[int]]:
    """The runs of horizons that share a program, for the least time in padding and compiling.

    The times are an accelerator's, and the trials are taken to use all their epochs.
    """
    apart = sorted(apart, key=lambda family: family.horizon)
    horizons = [family.horizon for family in apart]
    if len(apart) == 1 or not apart[0].is_trained:
        return [set(horizons)]
    try:
        ends = [step_cost(family.task()).flops for family in (apart[0], apart[-1])]
    except Exception:
        # Training will meet the same fault, and record it as the trials' reason.
        return [{horizon} for horizon in horizons]
    speed = runtime.speed(accelerator=True)
    step = np.interp(horizons, (horizons[0], horizons[-1]), ends) / speed.flops
    epochs = [sum(trial.train.epochs for trial in family.trials) for family in apart]
    unpadded = np.multiply(epochs, [family.steps for family in apart]) * step

    def cost(first: int, end: int) -> float:
        """Every lane takes the shortest horizon's count of steps, at the longest one's price."""
        padded = sum(epochs[first:end]) * apart[first].steps * step[end - 1]
        return speed.compile_seconds + padded - sum(unpadded[first:end])

    cheapest: list[tuple[float, list[int]]] = [(0.0, [0])]  # For the first so many horizons.
    for end in range(1, len(apart) + 1):
        ways = ((s + cost(i, end), [*cuts, end]) for i, (s, cuts) in enumerate(cheapest))
        cheapest.append(min(ways))
    return [set(horizons[first:end]) for first, end in itertools.pairwise(cheapest[-1][1])]


def _widest(family: Family, devices: Sequence[jax.Device], timeline: Timeline | None) -> int:
    phases = family.trials[0].model().phases()
    wanted = min(_MOST_LANES_A_DEVICE, math.ceil(len(family.trials) / len(devices)))
    if not phases or wanted == 1:
        return len(devices)
    try:
        task = family.task(len(phases) - 1)
        # The compiler is asked only if the generous estimate does not fit, since that takes long.
        fit = lanes_that_fit(step_cost(task).bytes + state_bytes(task), devices[0])
        if fit < wanted:
            needed = family.lane_bytes(Programs(task, 1, devices, timeline))
            fit = lanes_that_fit(needed, devices[0])
    except Exception:
        return len(devices)  # As in `_merged`.
    return len(devices) * max(1, min(wanted, fit))


def lanes_that_fit(lane_bytes: int, device: jax.Device) -> int:
    return int(_MEMORY_SHARE * runtime.free_memory(device) / max(1, lane_bytes))
