"""Which trials share a compiled program, how many of them run at once, and on which devices."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import jax

from tsjax.data import Dataset
from tsjax.engine import runtime
from tsjax.engine.family import Family
from tsjax.engine.planning import placing, sharing
from tsjax.engine.planning.merging import cheapest_parts
from tsjax.engine.planning.prices import lane_seconds
from tsjax.engine.planning.promises import sound_parts
from tsjax.engine.timeline import Timeline
from tsjax.spec.trial import Trial, grouped
from tsjax.wording import counted, listed, quoted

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
    axes: Sequence[str] = ()
    """The grid's, among which the printed plan looks for the settings that split it."""

    def only(self, trials: Iterable[Trial]) -> Self:
        """The same programs, for some of the trials."""
        return dataclasses.replace(self, families=_left(self.families, set(trials)))

    @property
    def programs(self) -> int:
        """The training programs that will be compiled, with those of single phases."""
        return sum(family.programs for family in self.families)

    @property
    def hardware(self) -> str:
        return f"{len(self.devices)} x {self.devices[0].device_kind}"

    @property
    def headline(self) -> str:
        trials = sum(len(family.trials) for family in self.families)
        return (
            f"{counted(trials, 'trial')} in {counted(self.programs, 'program')} on "
            f"{self.hardware}, {counted(self.workers, 'pack')} at a time"
        )

    def __str__(self) -> str:
        lines = [self.headline, *(f"  {self._described(family)}" for family in self.families)]
        if names := sharing.splitting_settings([f.trials for f in self.families], self.axes):
            lines.append(f"The grid is split by {', '.join(names)}.")
        return "\n".join([*lines, *self.warnings])

    def _described(self, family: Family) -> str:
        first = family.trials[0]
        data = list(dict.fromkeys(trial.data for trial in family.trials))
        horizons = ",".join(map(str, sorted({trial.horizon for trial in family.trials})))
        how = f"{counted(family.lanes, 'lane')} a pack, {counted(family.steps, 'step')} an epoch"
        if family.programs > 1:
            how += f", a program for each of {family.programs} phases"
        if len(family.devices) < len(self.devices):
            numbers = ",".join(str(self.devices.index(device)) for device in family.devices)
            how += f", on device{'s' * (len(family.devices) > 1)} {numbers}"
        return (
            f"{first.model_name} on {listed(data) if data[1:] else data[0]}, look-back "
            f"{first.lookback}, horizon {horizons}: {counted(len(family.trials), 'trial')}, "
            f"{'solved without training' if family.is_solved else how}"
        )


def make_plan(
    trials: Sequence[Trial],
    datasets: Mapping[str, Dataset],
    pack: int | None = None,
    wide: bool | None = None,
    timeline: Timeline | None = None,
    finished: Sequence[Trial] = (),
    watched: bool = False,
) -> Plan:
    """Plan packs of `pack` lanes, or of what suits the devices: `wide` ones on an accelerator.

    A CPU gains nothing from `vmap` and pays for every wasted product, so each core runs a lane of
    its own in a program that fits it exactly. Wide packs, and those of a given size, share more.
    Those of the trials that are `finished` are not planned, but their programs may serve the rest.
    The programs of `watched` trials log the gradient's norm.
    """
    devices = jax.local_devices()
    wide = runtime.is_accelerator(devices[0]) if wide is None else wide
    planner = _Planner(datasets, devices, pack, wide, timeline, watched)
    families = planner.resumed(trials, set(trials) - set(finished))
    if len(devices) > 1:
        workers = min(len(devices), len({tuple(family.devices) for family in families}))
    else:
        packs = sum(math.ceil(len(family.trials) / family.lanes) for family in families)
        workers = 1 if wide else min(runtime.cores(), _MOST_WORKERS, packs)
    return Plan(families, devices, workers, wide, tuple(planner.warnings.values()))


def _left(families: Iterable[Family], todo: set[Trial]) -> list[Family]:
    parts = ((family, [t for t in family.trials if t in todo]) for family in families)
    return [dataclasses.replace(family, trials=kept) for family, kept in parts if kept]


@dataclasses.dataclass
class _Planner:
    datasets: Mapping[str, Dataset]
    devices: Sequence[jax.Device]
    pack: int | None
    wide: bool
    timeline: Timeline | None
    watched: bool
    warnings: dict[str, str] = dataclasses.field(default_factory=dict)

    @property
    def speed(self) -> runtime.Speed:
        return runtime.speed(self.wide)

    def resumed(self, trials: Sequence[Trial], todo: set[Trial]) -> list[Family]:
        """The whole grid's programs, which are likely cached, unless new ones would save time."""
        begun = [group for group in self._groups(trials) if todo.intersection(group)]
        whole = self._placed([family for group in begun for family in self._families(group)])
        kept, afresh = [], []
        for family in _left(whole, todo):
            if len(family.trials) == len(family.shaped_by) or self._is_quick_to_finish(family):
                kept.append(family)
            else:
                afresh += self._families(family.trials)
        if afresh and len(self.devices) > 1:  # The devices were shared out for other work.
            kept, afresh = [], [*(family.part(family.trials) for family in kept), *afresh]
        return [*kept, *self._placed(afresh)]

    def _is_quick_to_finish(self, family: Family) -> bool:
        lanes = max(family.lanes, len(family.trials)) / len(family.devices)
        seconds = lanes * lane_seconds(family, self.speed)
        return family.is_trained and seconds < self.speed.compile_seconds

    def _groups(self, trials: Sequence[Trial]) -> list[list[Trial]]:
        key = sharing.widest_key if self.pack or self.wide else sharing.exact_key
        return grouped(trials, functools.partial(key, datasets=self.datasets))

    def _families(self, trials: list[Trial]) -> list[Family]:
        if trials[0].is_solved:
            # Trials with the same periods follow each other, since they share the most.
            return [Family(sorted(trials, key=lambda trial: trial.period or 1), self.datasets)]
        merges = bool(self.pack or self.wide)
        family = Family(trials, self.datasets, joins_phases=merges, watched=self.watched)
        parts, apart = sound_parts(family)
        if apart:
            model = trials[0].model_name
            self.warnings[model] = (
                f"The model {quoted(model)} has or inherits a false promise in pads, padded_sizes "
                "or switches: switching or padding changes what it computes or logs. "
                f"So each {apart} is compiled apart."
            )
        if not merges:
            return parts
        # Packs of a given size are those of an accelerator on any device.
        speed = runtime.speed(accelerator=True)
        return [family for part in parts for family in cheapest_parts(part, speed)]

    def _placed(self, families: list[Family]) -> list[Family]:
        each = {
            family: placing.lanes_a_device(family, self.devices, self.timeline)
            if self.wide and not self.pack
            else 1
            for family in families
        }
        on_all = {family: self.pack or lanes * len(self.devices) for family, lanes in each.items()}
        placing.share_devices(on_all, self.devices, self.speed)
        for family in families:
            most = 1 if family.is_solved else self.pack or each[family] * len(family.devices)
            family.lanes = min(most, len(family.trials))
            if self.pack or self.wide:
                placing.size_packs(family, most, self.speed)
        return families
