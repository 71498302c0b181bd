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
from tsjax.wording import printable


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    place: str
    stored: Searched
    outcomes: halving.Outcomes
    name: str
    """What tells it from the other searches of its problem."""

    @classmethod
    def read(cls, folder: RunFolder, place: str) -> Self | None:
        """`folder` is the run that holds the candidates."""
        if (stored := read_search(folder, place)) is None:
            return None
        trials = [
            _as_variant(folder.trial(i).read_trial(), stored.variant) for i in stored.candidates
        ]
        name = printable(stored.variant or trials[0].model_name)
        return cls(place, stored, outcomes_in(folder, trials, stored.halves), name)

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

    def chose(self, trial: Trial) -> bool:
        """Whether the trial is its winner, with any seed."""
        best = self.winner
        is_alike = best and best.digest("seed", "data") == trial.digest("seed", "data")
        return bool(best and is_alike and best.series == trial.series)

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


def _as_variant(trial: Trial, variant: str) -> Trial:
    labels = {name: label for name, label in trial.labels.items() if name != "variant"}
    return dataclasses.replace(trial, labels=labels | ({"variant": variant} if variant else {}))
