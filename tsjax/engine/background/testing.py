"""Scores finished trials on the test rows, a pack of them at a time."""

import dataclasses
import time
from collections.abc import Sequence

import jax

from tsjax.engine.background.writer import room_for
from tsjax.engine.pack import score, stack
from tsjax.engine.programs import Programs, resized
from tsjax.engine.runtime import is_out_of_memory
from tsjax.engine.seat import Seat
from tsjax.engine.shared import Shared
from tsjax.engine.solving import blended
from tsjax.models.joined import Blend, Joined
from tsjax.store.folder import Outcome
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
            self.shared.scorer.submit(self._finish, members, programs)
        except RuntimeError:  # Closed by a second Ctrl-C.
            for seat, _ in members:
                self.shared.writer.submit(lambda: None, _room(seat), seat.files.release)

    def _finish(self, members: Sequence[Finished], programs: Programs) -> None:
        try:
            outcomes = self._scored(members, programs)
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
        kept = [seat.weights(best) for seat, best in members]
        if isinstance(programs.task.model, Blend):  # Such programs have one lane.
            return [blended(self.shared, programs, seats[0], kept[0])]
        shapes = state_shapes(programs.task).variables
        lanes = [
            (resized(w, shapes), family.lane(s.trial)) for s, w in zip(seats, kept, strict=True)
        ]
        weights, values = jax.device_put(stack(lanes, programs.lanes), programs.by_lane)
        rows = self.shared.queues.rows(family, programs)
        origins = [seat.trial.origins(family.dataset, "test") for seat in seats]
        idle = [None] * (programs.lanes - len(seats))
        tests = score(programs, weights, values, rows, [*origins, *idle], family.score_size) or ()
        return [
            Outcome.done(s.trial, s.progress, best, s.progress.best[-2:], test, self._chosen(s))
            for s, best, test in zip(seats, kept, filter(None, tests), strict=True)
        ]

    def _chosen(self, seat: Seat) -> dict[str, float]:
        has_ridge = isinstance(seat.task.model, Joined)
        return self.shared.solvers.ridge(seat.trial).chosen if has_ridge else {}


def _room(seat: Seat) -> int:
    task = seat.trial.task(seat.family.dataset, seat.progress.phase, finished=True)
    return room_for(state_shapes(task).variables)
