"""A search under way: the candidates that it has drawn, and how they fared in a folder."""

import contextlib
import math

from tsjax.errors import UserError
from tsjax.search import halving
from tsjax.search.history import History, outcomes_in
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
from tsjax.store.upkeep import unfinished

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
        self._trial_of: dict[str, Trial | None] = {}
        """By each draw, as text. Draws that differ to no effect have one trial."""
        self._is_used_up = not search.space
        stored = self._stored(folder) if folder else None
        is_own = stored is not None and stored.origin == search.origin
        self._earlier = stored.draws if stored and is_own else []
        self.replaces = stored is not None and not is_own
        """Whether the folder has another search in its place."""
        self._draw(self._sampler.wave - 1)

    def _stored(self, folder: RunFolder) -> Searched | None:
        with contextlib.suppress(DamagedError):
            return read_search(folder, self.search.place)
        return None

    def settled(self, folder: RunFolder) -> History | None:
        """This very search, if the folder has it with its choice made and no candidate to retry."""
        search, stored = self.search, self._stored(folder)
        asked = search.origin, search.rules.budget, search.rules.halves, True
        if stored and (stored.origin, stored.budget, stored.halves, stored.is_over) == asked:
            with contextlib.suppress(DamagedError):
                history = History.read(folder, search.place)
                folder.dataset(self.trials[0].fingerprint)  # A replay of a candidate needs it.
                is_listed = folder.is_run() and {*stored.candidates} <= {*folder.manifest().trials}
                if (
                    history
                    and is_listed
                    and not unfinished(folder, list(history.outcomes), stored.halves)
                ):
                    return history
        return None

    def record(self, is_over: bool = False) -> Searched:
        return Searched(
            self.search.recipe.variant or "",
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
        self._sampler.tell(self._draws, [_error(t, found[t]) if t else None for t in trials])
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
                self._trial_of[text] = None
                with contextlib.suppress(UserError):  # Each value was checked, but not each mix.
                    trial = self.search.candidate(self._draws[-1], self.scout)
                    self._trial_of[text] = by_id.setdefault(trial.id, trial)
            repeats = 0 if len(by_id) > before else repeats + 1
            self._is_used_up = repeats == _MOST_REPEATS
        self.trials = list(by_id.values())


def _error(trial: Trial, record: Record | None) -> float | None:
    if record and record.status is Status.DIVERGED:
        return math.inf
    return getattr(record, trial.ranked_by, None)
