"""A search as a run folder shows it, finished or not."""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence
from typing import Self

from tsjax.search import halving
from tsjax.spec.trial import Trial
from tsjax.store.folder import RunFolder
from tsjax.store.record import Status
from tsjax.store.searches import Searched, read_search
from tsjax.store.storage import DamagedError


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    place: str
    stored: Searched
    outcomes: halving.Outcomes

    @classmethod
    def read(cls, folder: RunFolder, place: str) -> Self | None:
        """`folder` is the run that holds the candidates."""
        if (stored := read_search(folder, place)) is None:
            return None
        candidates = [folder.trial(name).read_trial() for name in stored.candidates]
        return cls(place, stored, outcomes_in(folder, candidates, stored.halves))

    @property
    def recipe(self) -> Trial:
        return next(iter(self.outcomes))

    @functools.cached_property
    def winner(self) -> Trial | None:
        """None until the search is over, and if no candidate was done."""
        return halving.winner(self.outcomes) if self.stored.is_over else None

    @property
    def epochs(self) -> int:
        """Those of all its finished candidates."""
        return sum(len(record.progress.curve) for record in self.outcomes.values() if record)

    def having(self, status: Status) -> list[Trial]:
        return [t for t, record in self.outcomes.items() if record and record.status is status]

    def error(self, trial: Trial) -> float | None:
        """A candidate's validation error, as far as it was trained."""
        return getattr(self.outcomes[trial], trial.ranked_by, None)


def outcomes_in(folder: RunFolder, candidates: Sequence[Trial], halves: bool) -> halving.Outcomes:
    """How the candidates of one search have fared, in the run that holds them."""
    records: halving.Outcomes = dict.fromkeys(candidates)
    for trial in candidates:
        with contextlib.suppress(DamagedError):
            records[trial] = folder.trial(trial.id).read_record()
    return halving.outcomes(records, halves)
