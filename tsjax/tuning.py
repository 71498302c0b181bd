"""`tsjax.tune`: a sweep whose trials are the winners of a search for each model."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence, Set
from pathlib import Path
from typing import Any, ClassVar, Self

from tsjax.analysis.search import histories, write_candidates
from tsjax.cluster import submit as cluster
from tsjax.cluster.settings import Slurm
from tsjax.data import ReadOptions
from tsjax.engine.plan import Plan
from tsjax.errors import UserError
from tsjax.provenance import Call
from tsjax.run import Run
from tsjax.search import Candidates, History, Rules, Search
from tsjax.search.running import candidates_of, choose, enter
from tsjax.search.searches import searches
from tsjax.search.spaces import gathered
from tsjax.spec.config import ALIASES
from tsjax.spec.grid import SPACE, Grid, Values
from tsjax.spec.limits import check_candidates
from tsjax.spec.settings import Settings, section
from tsjax.spec.trial import Trial
from tsjax.store.folder import RunFolder, Submitted
from tsjax.store.record import Status
from tsjax.store.results import Results
from tsjax.store.upkeep import reopen_damaged, unfinished
from tsjax.sweeps import Config, Sweep, Trainer, cluster_of, flat_overrides
from tsjax.wording import counted


def tune(
    data: Any = None,
    *,
    budget: int | None = None,
    space: Mapping[str, Any] | None = None,
    sampler: Any = None,
    config: Config | None = None,
    out: str | Path | None = None,
    read: ReadOptions | None = None,
    drop_last_score: bool = False,
    progress: bool = True,
    report: bool = True,
    slurm: Slurm | Mapping[str, Any] | bool | None = None,
    **settings: Any,
) -> Run:
    """Choose each model's settings on validation, and train the winners with the given seeds.

    Each model has a search of its own for each data set and horizon. The run's `results` are the
    winners', and its `search` lists the candidates, which have no test scores. The arguments that
    are not described here are those of `sweep`. See docs/tuning.md.

    Args:
        budget: The number of candidates in each search, 32 by default. The first is the recipe.
        space: What to draw in place of the models' own `search_space`, as in
            `{"lr": tsjax.log_uniform(1e-4, 1e-2), "model.width": [128, 256]}`.
        sampler: A sampler of Optuna, or "tpe". By default, draws follow Sobol's sequence.
        **settings: One value fixes a setting, and a range or several values add it to the space.
            Only `data`, `model`, `horizon`, `target`, `variants` and `seed` are axes. With
            `prune=False`, every candidate trains to its end.

    Raises:
        UserError: For a mistake in the input, before anything is trained.
    """
    given = {"data": data, **settings, "budget": budget, "space": space, "sampler": sampler}
    call = Call(given, config, read, cluster_of(slurm), drop_last_score, report, command="tune")
    with Sweep.called(call, out, progress) as prepared:
        return prepared.run(progress)


@dataclasses.dataclass
class Tuning(Sweep):
    """Its `grid` has the recipes, which are trained only where they win."""

    searches: list[Candidates] = dataclasses.field(default_factory=list)
    extremes: list[Trial] = dataclasses.field(default_factory=list)
    """Trials that have between them every choice of the spaces, and so all the user's code."""

    arranged: ClassVar[Callable[[Values], Values]] = staticmethod(gathered)

    @classmethod
    def expanded(
        cls,
        data: Any,
        base: Settings,
        read: ReadOptions | None,
        settings: Settings,
        out: str | Path | None,
        progress: bool = False,
    ) -> Self:
        overrides = flat_overrides(settings)
        base = {name: value for name, value in base.items() if not _yields(name, overrides)}
        asked: Settings = {}
        for layer, name in itertools.product((base, overrides), ("budget", "prune", "sampler")):
            if (value := layer.pop(name, None)) is not None:
                asked[name] = value[0] if isinstance(value, list) and len(value) == 1 else value
        rules = Rules.of(**asked)
        tuning = super().expanded(data, base, read, {"set": overrides}, out, progress)
        folder = None if out is None else RunFolder(out).candidates
        found = searches(tuning.grid, rules)
        check_candidates(len(found), rules.budget)
        for search, scout in found:
            tuning.extremes += search.extremes(scout)
            tuning.searches.append(Candidates(search, scout, folder))
        return tuning

    @functools.cached_property
    def first_trained(self) -> Grid:
        """The candidates that are drawn, and the winners of the searches that are over."""
        grid = candidates_of(self.searches, self.grid)
        trials = [*grid.trials, *(t for each in self.searches for t in self._winners(each))]
        return dataclasses.replace(grid, trials=trials, datasets=grid.datasets | self.grid.datasets)

    def todo(self) -> list[Trial]:
        left = {trial.id for each in self.searches for trial in self._left(each)}
        return [trial for trial in self.first_trained.trials if trial.id in left]

    def is_finished(self) -> bool:
        return all(map(self._is_finished, self.searches))

    def _settled(self, each: Candidates) -> History | None:
        return None if self.out is None else each.settled(RunFolder(self.out).candidates)

    def _winners(self, each: Candidates) -> list[Trial]:
        history = self._settled(each)
        return each.search.winners(history.winner) if history and history.winner else []

    def _left(self, each: Candidates) -> list[Trial]:
        if self.out is None:
            return each.trials
        if self._settled(each):
            return unfinished(RunFolder(self.out), self._winners(each))
        return unfinished(RunFolder(self.out).candidates, each.trials, each.search.rules.halves)

    def _is_finished(self, each: Candidates) -> bool:
        return bool(self._settled(each)) and not self._left(each)

    def plan(self, progress: bool = False) -> Plan:
        planned, first = super().plan(progress), self.searches[0].search
        seeds = max(len(each.search.recipes) for each in self.searches)
        line = (
            f"These are the candidates of {counted(len(self.searches), 'search')}"
            f"{'' if first.rules.sampler is None else ', until the sampler draws more'}. Each "
            f"winner then trains with {counted(seeds, 'seed')}."
        )
        return dataclasses.replace(planned, warnings=(*planned.warnings, line))

    def shares(self, slurm: Slurm, taken: Set[str] = frozenset()) -> list[list[Trial]]:
        """A search stays in one job, which goes on to train its winner."""
        for each in self.searches:
            if each.trials[0].id in taken and not all(t.id in taken for t in each.trials):
                raise UserError(
                    f"A job is still at work on another search for {each.search}. Wait for it or "
                    "cancel it, and then repeat this command."
                )
        races: dict[str, list[Trial]] = {}
        for each in self.searches:
            if each.trials[0].id not in taken and not self._is_finished(each):
                races.setdefault(each.trials[0].id, []).extend(each.trials)
        return cluster.dealt(list(races.values()), slurm)

    def succeeded(self, run: Run) -> bool:
        """Whether each search has a winner that is done, and no candidate that failed."""
        places = {each.search.place for each in self.searches}
        found = [history for history in histories(run) if history.place in places]
        sound = [h for h in found if h.winner and not h.having(Status.FAILED)]
        done = {*run.finished(Status.DONE, Status.PRUNED)}
        return len(sound) == len(places) and done.issuperset(_winners_at(places, run))

    def _listed_at_once(self) -> list[Trial]:
        return []

    def _tell_of_replacing(self, trainer: Trainer) -> None:
        if replaced := [each.search for each in self.searches if each.replaces]:
            more = f" and {len(replaced) - 1} more" if replaced[1:] else ""
            trainer.say(
                f"This replaces the folder's search for {replaced[0]}{more}, which had other "
                "settings, data or code. To have both in a table, give each its own --out."
            )

    def _train(self, trainer: Trainer) -> None:
        self._tell_of_replacing(trainer)
        trainer.end(_tune(trainer, self.grid, self.searches))

    def _submit(self, trainer: Trainer, slurm: Slurm) -> list[Submitted]:
        self._tell_of_replacing(trainer)
        earlier = cluster.at_work(inner := trainer.folder.candidates)
        parts = self.shares(slurm, {name for job in earlier for name in job.trials})
        sent = {trial.id for part in parts for trial in part}
        firsts = {each.search: each.trials[0].id for each in self.searches}
        begun = [s for s in self.searches if firsts[s.search] in sent and not self._settled(s)]
        enter(begun, self.grid, trainer.folder)
        bare = dataclasses.replace(self.grid, datasets={}, starts={}, metrics=(), points=[])
        trials = [*self.first_trained.trials, *self.extremes]
        share = functools.partial(_share, bare, firsts)
        return self._send(trainer, slurm, inner, parts, share, trials, earlier)

    def _finished_trials(self) -> list[Trial]:
        return [trial for each in self.searches for trial in self._winners(each)]


def _tune(trainer: Trainer, grid: Grid, searches: Sequence[Candidates]) -> list[Trial]:
    """Search, train the winners, and return those."""
    folder, rules = trainer.folder, searches[0].search.rules
    # No candidate's weights are needed again, and the fewest that a run keeps are one setting's.
    options = dataclasses.replace(trainer.options, prune=rules.halves, keep=1)
    racer = dataclasses.replace(trainer, folder=folder.candidates, options=options, metrics=())
    count = counted(len(searches), "search")
    trainer.say(f"Tuning in {count}, with a budget of {counted(rules.budget, 'candidate')} each.")
    winners = choose(searches, grid, folder, racer.train)
    reopen_damaged(folder, winners.trials, trainer.say)
    write_candidates(Results(folder.path))
    trainer.say("The winners train next, with your seeds.")
    trainer.train(winners)
    return winners.trials


def _share(grid: Grid, firsts: dict[Search, str], trainer: Trainer, trials: list[Trial]) -> None:
    """A job has the searches whose first candidates it is given. The last job ends the command."""
    folder, given = RunFolder(trainer.folder.path.parent), {trial.id for trial in trials}
    trainer, dataset = dataclasses.replace(trainer, folder=folder), functools.cache(folder.dataset)
    own = [
        Candidates(search, search.scout(dataset(search.recipe.fingerprint)), folder.candidates)
        for search, first in firsts.items()
        if first in given
    ]
    _tune(trainer, grid, own)
    places = {search.place for search in firsts}
    over = {history.place for history in histories(Results(folder.path)) if history.stored.is_over}
    results = Results(folder.path)  # A winner is listed before its search counts as over.
    winners = _winners_at(places, results)
    if places <= over and all(trial.id in results.records for trial in winners):
        trainer.end(winners)


def _winners_at(places: Set[str], results: Results) -> list[Trial]:
    groups = {results.manifest.winners.get(place) for place in places}
    return [trial for trial in results.trials.values() if trial.group in groups]


def _yields(name: str, overrides: Settings) -> bool:
    """Whether this part of a config's space gives way to a flag's space, or to its value."""
    head, _, setting = name.partition(".")
    is_given = ALIASES.get(setting, setting) in overrides or bool(section(overrides, SPACE))
    return head == SPACE and is_given
