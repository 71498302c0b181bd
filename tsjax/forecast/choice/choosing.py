"""Which of a run's models forecasts. Only validation errors have a say."""

import dataclasses

from tsjax.data import Series
from tsjax.errors import UserError, unknown
from tsjax.forecast.choice.portfolio import is_portfolio, selected
from tsjax.forecast.choice.selection import lost_members, settings_text, unfinished_members
from tsjax.forecast.choice.summary import caveats_of
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.notes import note
from tsjax.spec.calendar import described
from tsjax.spec.config import checked
from tsjax.spec.trial import Trial, grouped
from tsjax.store.record import Status
from tsjax.store.results import Results
from tsjax.store.storage import DamagedError
from tsjax.store.trial_folder import RESTORE
from tsjax.wording import counted, joined, listed, quoted


@dataclasses.dataclass(frozen=True)
class Choice:
    """What the user has asked for. The run settles whatever is left at None."""

    horizon: int | None = None
    trial: str | None = None
    target: str | None = None
    trained_on: str | None = None
    """A data set's label, as in the column `data` of results.csv."""


def choose(results: Results, choice: Choice, series: Series | None = None) -> Ensemble:
    """Of the trials that can do what is asked: their portfolio, or the best on validation."""
    horizon = None if choice.horizon is None else checked("--horizon", choice.horizon, 1)
    if horizon is not None and horizon < 1:
        raise UserError(f"--horizon must be at least 1, not {horizon}.")
    trials = _done(results) if choice.trial is None else [results.trial(choice.trial)]
    trials = _of_data(results, trials, choice.trained_on, series)
    trials = _of_target(trials, choice.target)
    trials = _of_horizon(trials, horizon)
    # A short series can be split in two ways at one horizon. A portfolio's goes first.
    trials = max(reversed(grouped(trials, lambda trial: trial.problem)), key=is_portfolio)
    note(*caveats_of(results, trials))
    first, horizon = trials[0], horizon or trials[0].horizon
    if choice.trial is not None:
        note(f"Model: trial {first.id}, {settings_text(results, first, 'seed')}.")
        return Ensemble([results.predictor(first)], horizon)
    rivals = results.rivals(first)
    if not (selection := selected(results, rivals)):
        faults = joined(filter(None, map(results.weights_fault, trials)))
        raise DamagedError(f"No model has stored weights to forecast with: {faults}. {RESTORE}")
    note(*selection.described(results), *lost_members(results, rivals))
    note(*described(selection.weighted()))
    if waiting := len(results.trials) - len(results.records):
        note(f"The sweep has {counted(waiting, 'trial')} to go, so the choice may change.")
    note(*unfinished_members(results, rivals))
    return selection.ensemble(results, horizon)


def _done(results: Results) -> list[Trial]:
    """The done trials of the problems that have a model, or have lost one by accident."""
    done = results.finished(Status.DONE)
    if not done:
        cure = "results.csv gives the reasons." if results.records else "Repeat the sweep."
        raise UserError(f"No trial in {results.path} has finished training. {cure}")
    alive = {
        trial.problem
        for trial in done
        if results.has_weights(trial) or results.weights_fault(trial)
    }
    if not alive:
        raise UserError(
            f"No trial in {results.path} has stored weights. Run the sweep into a new folder."
        )
    return [trial for trial in done if trial.problem in alive]


def _of_data(
    results: Results, trials: list[Trial], label: str | None, series: Series | None
) -> list[Trial]:
    if label is not None:
        named = {trial.series for trial in trials if trial.data == label}
        if not named:
            raise unknown("--trained-on", label, (trial.data for trial in trials))
        return [trial for trial in trials if trial.series in named]
    sets = grouped(trials, lambda trial: trial.series)
    if len(sets) == 1:
        return trials
    if series is not None:
        fitting = [group for group in sets if any(_fits(results, t, series) for t in group)]
        namesakes = [g for g in fitting if results.dataset(g[0]).series.name == series.name]
        for groups, evidence in ((fitting, "channels"), (namesakes, "name")):
            if len(groups) == 1:
                note(
                    f"Using the models of {quoted(groups[0][0].data)}, whose {evidence} the "
                    "data has; --trained-on chooses."
                )
                return groups[0]
    raise UserError(
        f"The run has models of several data sets: {listed((g[0].data for g in sets), 40)}. "
        "Choose one with --trained-on."
    )


def _fits(results: Results, trial: Trial, series: Series) -> bool:
    dataset = results.dataset(trial)
    return {dataset.series.channels[i] for i in trial.inputs(dataset)} <= set(series.channels)


def _of_target(trials: list[Trial], target: str | None) -> list[Trial]:
    targets = list(dict.fromkeys(trial.target for trial in trials))
    named = [name for name in targets if name is not None]
    if target is None and len(targets) == 1:
        return trials
    if target is not None and not named:
        raise UserError("These models forecast every channel, not one target. Leave out --target.")
    if target is not None and target not in named:
        raise unknown("--target", target, named)
    if target is None and None not in targets:
        raise UserError(f"The run has several targets: {listed(named)}. Choose one with --target.")
    if target is None:
        note(f"Forecasting every channel; --target uses the models of {listed(named)}.")
    return [trial for trial in trials if trial.target == target]


def _of_horizon(trials: list[Trial], horizon: int | None) -> list[Trial]:
    trained = sorted({trial.horizon for trial in trials})
    if horizon is not None and horizon > trained[-1]:
        raise UserError(
            f"--horizon {horizon} is beyond the longest that was trained, {trained[-1]}. Ask for "
            f"fewer steps, or run the sweep with --horizon {horizon}."
        )
    nearest = min(steps for steps in trained if steps >= (horizon or trained[-1]))
    if horizon is None and len(trained) > 1:
        options = ", ".join(map(str, trained))
        note(f"Using the longest of the horizons {options}; --horizon chooses.")
    elif horizon not in (None, nearest):
        note(f"Using the first {horizon} of the {nearest} steps that the model forecasts.")
    return [trial for trial in trials if trial.horizon == nearest]
