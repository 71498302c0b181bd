"""A search under way: the candidates that it has drawn, and how they fared in a folder."""

import contextlib
import math

from tsjax.search import halving
from tsjax.search.history import outcomes_in
from tsjax.search.sampling import sampler_for
from tsjax.search.searches import Search
from tsjax.search.spaces import spelt
from tsjax.spec.scouting import Scout
from tsjax.spec.settings import Settings
from tsjax.spec.trial import Trial
from tsjax.store.folder import RunFolder
from tsjax.store.record import Record, Status
from tsjax.store.searches import Searched, read_search
from tsjax.store.storage import DamagedError

# After so many draws in a row that bring nothing new, a space counts as used up.
_MOST_REPEATS = 200


class Candidates:
    """It starts with its first wave. The draws that a folder has go before the sampler's."""

    def __init__(self, search: Search, scout: Scout, folder: RunFolder | None) -> None:
        """`folder` is the run that holds the candidates, if there is one yet."""
        self.search, self.scout = search, scout
        self.trials = [search.candidate({}, scout)]
        self._sampler = sampler_for(search.space, search.rules.sampler)
        self._draws: list[Settings] = []
        self._trial_of: dict[str, Trial] = {}
        """By each draw, as text. Draws that differ to no effect have one trial."""
        self._is_used_up = not search.space
        stored = folder and self._stored(folder)
        self._earlier = stored.draws if stored else []
        self._draw(self._sampler.wave - 1)

    def _stored(self, folder: RunFolder) -> Searched | None:
        """What the folder has of this search, under any budget."""
        with contextlib.suppress(DamagedError):
            stored = read_search(folder, self.search.place)
            return stored if stored and stored.origin == self.search.origin else None
        return None

    def is_settled(self, folder: RunFolder) -> bool:
        """Whether the folder has this very search, with its choice made."""
        stored, rules = self._stored(folder), self.search.rules
        is_same = stored and (stored.budget, stored.halves) == (rules.budget, rules.halves)
        return bool(stored and stored.is_over and is_same)

    def record(self, is_over: bool = False) -> Searched:
        return Searched(
            self.search.origin,
            {name: spelt(one) for name, one in self.search.space.items()},
            self.search.rules.budget,
            self.search.rules.halves,
            max(self._draws, self._earlier, key=len),
            [trial.id for trial in self.trials],
            is_over,
        )

    def outcomes(self, folder: RunFolder) -> halving.Outcomes:
        return outcomes_in(folder, self.trials, self.search.rules.halves)

    def grow(self, folder: RunFolder) -> bool:
        """Tell the sampler how they fared, and draw the next wave. False if there is none."""
        before, found = len(self.trials), self.outcomes(folder)
        trials = [self._trial_of[repr(drawn)] for drawn in self._draws]
        self._sampler.tell(self._draws, [_error(trial, found[trial]) for trial in trials])
        self._draw(self._sampler.wave)
        return len(self.trials) > before

    def _draw(self, count: int) -> None:
        wanted = min(len(self.trials) + count, self.search.rules.budget)
        by_id, repeats = {trial.id: trial for trial in self.trials}, 0
        while len(by_id) < wanted and not self._is_used_up:
            drawn, number = self._sampler.ask(), len(self._draws)
            self._draws.append(self._earlier[number] if number < len(self._earlier) else drawn)
            before, text = len(by_id), repr(self._draws[-1])
            if text not in self._trial_of:
                trial = self.search.candidate(self._draws[-1], self.scout)
                self._trial_of[text] = by_id.setdefault(trial.id, trial)
            repeats = 0 if len(by_id) > before else repeats + 1
            self._is_used_up = repeats == _MOST_REPEATS
        self.trials = list(by_id.values())


def _error(trial: Trial, record: Record | None) -> float | None:
    if record and record.status is Status.DIVERGED:
        return math.inf
    return getattr(record, trial.ranked_by, None)
