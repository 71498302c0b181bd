"""What a sweep tells whoever is watching."""

from collections.abc import Mapping, Sequence

from tsjax.engine.plan import Plan
from tsjax.spec.trial import Trial
from tsjax.store.record import Record
from tsjax.store.timings import Timing
from tsjax.train.schedule import Progress


class Monitor:
    """Ignores everything. Its methods are called from several threads."""

    def planned(self, plan: Plan, reused: int) -> None:
        """Training starts. `reused` trials were finished before."""

    def racing(self, rungs: Mapping[Trial, int], rounds: int) -> None:
        """Trials train up to their rungs, and must come through so many rounds to go further."""

    def stepped(self, trials: Sequence[Trial], useful: int, computed: int) -> None:
        """A pack took steps: `computed` lane-steps, of which `useful` advanced a trial."""

    def validated(self, trial: Trial, progress: Progress) -> None:
        """A trial ended an epoch."""

    def saved(self, trial: Trial, seconds: float) -> None:
        """A checkpoint was written."""

    def finished(self, trial: Trial, record: Record) -> None:
        """A trial's result is on disk."""

    def timed(self, timing: Timing) -> None:
        """Training is over, and this is how its time was spent."""

    def note(self, message: str) -> None:
        """Something that the user may want to know."""

    def warn(self, message: str) -> None:
        """Something went wrong and was dealt with."""
