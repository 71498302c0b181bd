"""Scores finished trials on the test rows, a pack of them at a time."""

import dataclasses
import time
from collections.abc import Callable, Sequence

import jax
import numpy as np

from tsjax.data import Split
from tsjax.engine.background.writer import room_for
from tsjax.engine.family import Family
from tsjax.engine.measuring import with_metrics
from tsjax.engine.pack import score, stack
from tsjax.engine.programs import Programs
from tsjax.engine.runtime import is_out_of_memory
from tsjax.engine.seat import Seat
from tsjax.engine.shared import Shared
from tsjax.models.joined import Blend, Joined
from tsjax.spec.trial import Trial
from tsjax.store.folder import Outcome
from tsjax.train.blend import best_share
from tsjax.train.evaluation import Errors
from tsjax.train.sizes import resized
from tsjax.train.start import state_shapes
from tsjax.train.task import Variables

# A call costs the same however few of its lanes are used, so trials wait for company. They go
# without it once both of these have passed.
_EPOCHS_TO_WAIT, _SECONDS_TO_WAIT = 5, 10.0

Finished = tuple[Seat, Variables]


@dataclasses.dataclass
class _Group:
    members: list[Finished] = dataclasses.field(default_factory=list)
    since: float = dataclasses.field(default_factory=time.monotonic)
    epochs: int = 0


class Testing:
    """Gathers the trials that one pack has finished, and sends them to be scored and written."""

    def __init__(self, shared: Shared) -> None:
        self.shared = shared
        self._groups: dict[Programs, _Group] = {}

    def add(self, seat: Seat, best: Variables, programs: Programs) -> None:
        """Take over a claimed trial. The programs are those of its best weights' phase."""
        group = self._groups.setdefault(programs, _Group())
        group.members.append((seat, best))
        if len(group.members) == programs.lanes:
            self._send(programs)

    def epoch_ended(self) -> None:
        for programs, group in list(self._groups.items()):
            group.epochs += 1
            waited = time.monotonic() - group.since
            if group.epochs > _EPOCHS_TO_WAIT and waited > _SECONDS_TO_WAIT:
                self._send(programs)

    def flush(self) -> None:
        """A stop calls this too, since each trial is one evaluation away from its result."""
        for programs in list(self._groups):
            self._send(programs)

    def _send(self, programs: Programs) -> None:
        members = self._groups.pop(programs).members
        self.shared.writer.reserve(sum(_room(seat) for seat, _ in members))
        try:
            self.shared.scorer.submit(self._finish_or_stop, members, programs)
        except RuntimeError:  # Closed by a second Ctrl-C.
            self._give_up(members)

    def _finish_or_stop(self, members: Sequence[Finished], programs: Programs) -> None:
        """No one asks the scorer for its faults, and the sweep would wait for these trials."""
        try:
            self._finish(members, programs)
        except BaseException as fault:
            self.shared.writer.fail(fault)
            self._give_up(members)

    def _give_up(self, members: Sequence[Finished]) -> None:
        for seat, _ in members:
            self.shared.writer.submit(lambda: None, _room(seat), seat.files.release)

    def _finish(self, members: Sequence[Finished], programs: Programs) -> None:
        try:
            outcomes = [
                with_metrics(outcome, self.shared.metrics, seat.family.dataset_of(seat.trial))
                for (seat, _), outcome in zip(members, self._scored(members, programs), strict=True)
            ]
        except Exception as error:
            if not (is_out_of_memory(error) and programs.lanes > 1):
                for seat, _ in members:
                    self.shared.fail(seat.trial, seat.progress, error, _room(seat))
                return
        else:
            for (seat, _), outcome in zip(members, outcomes, strict=True):
                self.shared.writer.finish(outcome, _room(seat))
            return
        for seat, best in members:  # Only here has the traceback let go of the device's arrays.
            alone = self.shared.queues.programs(seat.family, seat.progress.best_phase, 1)
            self._finish([(seat, best)], alone)

    def _scored(self, members: Sequence[Finished], programs: Programs) -> list[Outcome]:
        seats, family = [seat for seat, _ in members], members[0][0].family
        kept = {seat.trial: seat.weights(best) for seat, best in members}
        if isinstance(blend := programs.task.model, Blend):  # Such programs have one lane.
            return [self._blended(seats[0], kept[seats[0].trial], blend, programs)]
        phases = {seat.trial: seat.progress.best_phase for seat in seats}
        tests = scorer(self.shared, programs, family, kept, phases)("test")
        return [
            Outcome.done(s.trial, s.progress, best, s.progress.best[-2:], test, self._chosen(s))
            for s, best, test in zip(seats, kept.values(), tests, strict=True)
        ]

    def _blended(self, seat: Seat, network: Variables, blend: Blend, programs: Programs) -> Outcome:
        """A trained network together with the ridge, at a share chosen on validation."""
        trial, progress = seat.trial, seat.progress
        params, chosen = self.shared.solvers.ridge(trial)

        def at(share: float) -> tuple[Variables, Callable[[Split], list[Errors]]]:
            weights = blend.with_solution(network, params, np.array(share, np.float32))
            lane = {trial: weights}, {trial: progress.best_phase}
            return weights, scorer(self.shared, programs, seat.family, *lane)

        if trial.refit:
            share = dict(trial.refit.chosen)["ridge_share"]
        else:
            half, whole = (at(share)[1]("val")[0].means()[0] for share in (0.5, 1.0))
            share = float(best_share(progress.best.val_mse, half, whole))
        weights, errors = at(share)
        [val], [test] = errors("val"), errors("test")
        chosen = {**chosen, "ridge_share": share}
        return Outcome.done(trial, progress, weights, val.means(), test, chosen)

    def _chosen(self, seat: Seat) -> dict[str, float]:
        has_ridge = isinstance(seat.task.model, Joined)
        return self.shared.solvers.ridge(seat.trial).chosen if has_ridge else {}


def scorer(
    shared: Shared,
    programs: Programs,
    family: Family,
    weights: dict[Trial, Variables],
    phases: dict[Trial, int],
) -> Callable[[Split], list[Errors]]:
    """Seat each trial's weights, which are of its phase, and return what scores them on a split."""
    shapes = state_shapes(programs.task).variables
    lanes = [(resized(own, shapes), family.lane(t, phases[t])) for t, own in weights.items()]
    if programs.lanes == 1:  # Without a copy, since a ridge can take 400 MB.
        stacked = jax.tree.map(lambda x: np.asarray(x)[None], lanes[0])
    else:
        stacked = stack(lanes, programs.lanes)
    placed, values = jax.device_put(stacked, programs.by_lane)
    rows, idle = shared.queues.rows(family, programs), [None] * (programs.lanes - len(lanes))

    def errors(split: Split) -> list[Errors]:
        origins = [family.origins(trial, split) for trial in weights]
        scored = score(programs, placed, values, rows, [*origins, *idle], family.score_size)
        return list(filter(None, scored or ()))

    return errors


def _room(seat: Seat) -> int:
    task = seat.family.own_task(seat.trial, seat.progress.phase, finished=True)
    return room_for(state_shapes(task).variables)
