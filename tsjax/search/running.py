"""Carries searches out in a run folder: their candidates, wave by wave, and then their winners."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence

from tsjax.engine.pruning import Halving
from tsjax.search.candidates import Candidates
from tsjax.search.halving import Rounds, winner
from tsjax.spec.grid import Grid
from tsjax.spec.trial import Trial
from tsjax.spec.verifying import verify
from tsjax.store.folder import RunFolder
from tsjax.store.searches import write_search
from tsjax.store.upkeep import reopen

Train = Callable[[Grid, Halving], None]


def candidates_of(searches: Sequence[Candidates], grid: Grid) -> Grid:
    """The candidates that they have drawn so far. `grid` is the one that the searches came from."""
    datasets = (each.scout.data.dataset.untested for each in searches)
    return dataclasses.replace(
        grid,
        trials=_once(trial for each in searches for trial in each.trials),
        datasets={dataset.fingerprint: dataset for dataset in datasets},
        axes=[name for name in _axes(searches, grid) if name != "seed"],
        metrics=(),
    )


def enter(searches: Sequence[Candidates], grid: Grid, folder: RunFolder) -> Grid:
    """List the searches and their candidates in the run, and return those."""
    folder.candidates.add(candidates := candidates_of(searches, grid))
    for each in searches:
        write_search(folder.candidates, each.search.place, each.record())
    return candidates


def choose(searches: Sequence[Candidates], grid: Grid, folder: RunFolder, train: Train) -> Grid:
    """Have all candidates trained, list the winners in the run, and return those."""
    inner = folder.candidates
    settled = {each: history for each in searches if (history := each.settled(inner))}
    searched = [each for each in searches if each not in settled]
    _train_candidates(searched, grid, folder, train)
    outcomes = {s: settled[s].outcomes if s in settled else s.outcomes(inner) for s in searches}
    chosen = {
        each.search.place: each.search.winners(best) if (best := winner(found)) else []
        for each, found in outcomes.items()
    }
    datasets = (each.scout.data.dataset for each in searches)
    winners = dataclasses.replace(
        grid,
        trials=_once(trial for trials in chosen.values() for trial in trials),
        datasets={dataset.fingerprint: dataset for dataset in datasets},
        axes=_axes(searches, grid),
        winners={place: trials[0].group if trials else "" for place, trials in chosen.items()},
    )
    folder.add(winners)
    for each in searched:
        write_search(inner, each.search.place, each.record(is_over=True))
    return winners


def _train_candidates(
    growing: Sequence[Candidates], grid: Grid, folder: RunFolder, train: Train
) -> None:
    inner = folder.candidates
    while growing:
        candidates = enter(growing, grid, folder)
        for each in growing:  # Under another budget, some that now go on were stopped.
            found = each.outcomes(inner)
            reopen(inner, [trial for trial in found if not found[trial]], prune=False)
        known = {trial.id: trial for trial in candidates.trials}
        train(candidates, Rounds([known[trial.id] for trial in each.trials] for each in growing))
        growing = [each for each in growing if each.grow(inner)]
        news = candidates_of(growing, grid)
        verify((trial for trial in news.trials if trial.id not in known), news.datasets)


def _once(trials: Iterable[Trial]) -> list[Trial]:
    return list({trial.id: trial for trial in trials}.values())


def _axes(searches: Sequence[Candidates], grid: Grid) -> list[str]:
    return list(dict.fromkeys([*grid.axes, *(n for each in searches for n in each.search.space)]))
