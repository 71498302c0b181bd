"""The chosen models once more, fitted on all rows. They are a run of their own, inside the run."""

from collections.abc import Iterable

from tsjax.analysis.merged import parts
from tsjax.errors import UserError
from tsjax.forecast.choice.portfolio import is_portfolio, selected
from tsjax.forecast.choice.selection import Selection
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.notes import note
from tsjax.spec.grid import Grid
from tsjax.spec.refit import twin
from tsjax.spec.trial import Trial
from tsjax.store.folder import MANIFEST
from tsjax.store.predictor import Predictor
from tsjax.store.record import Status
from tsjax.store.results import Results
from tsjax.store.storage import DamagedError
from tsjax.store.trial_folder import RESTORE
from tsjax.wording import joined, listed


def wants_refit(results: Results, trial: Trial) -> bool:
    """Whether the forecasts of this trial's problem are to come from all rows."""
    asked = results.manifest.refit
    return asked == "yes" or (asked == "auto" and is_portfolio(results.rivals(trial)))


def gains_by_refit(results: Results, trial: Trial) -> bool:
    return results.dataset(trial).splits.has("val") and trial.learns


def to_refit(results: Results, selection: Selection) -> list[Trial]:
    return [trial for trial in selection.weighted() if gains_by_refit(results, trial)]


def refit_grid(results: Results, problems: Iterable[list[Trial]]) -> Grid:
    """The twins of the trials that forecast these problems."""
    grid = Grid([], {}, list(dict.fromkeys(["model", *results.manifest.axes])))
    for rivals in problems:
        selection = selected(results, rivals) if wants_refit(results, rivals[0]) else None
        for trial in to_refit(results, selection) if selection else ():
            try:
                results.predictor(trial)
            except UserError:  # A user's model that this sweep does not know. Forecasts say so.
                continue
            dataset, record = results.dataset(trial), results.records[trial.id]
            grid.trials.append(twin(trial, dataset, record.progress, record.chosen))
            grid.datasets[dataset.whole.fingerprint] = dataset.whole
            if trial.start:
                grid.starts[trial.start] = results.folder.start_arrays(trial)
    return grid


def twins(results: Results) -> dict[str, tuple[Results, Trial]]:
    """Those that are done, with their run, by the id of the trial that each repeats."""
    found: dict[str, tuple[Results, Trial]] = {}
    for run in parts(results):
        if run.folder.refits.is_run():
            inner = Results(run.folder.refits.path, superseded=True)
            found |= {t.refit.of: (inner, t) for t in inner.finished(Status.DONE) if t.refit}
    return found


def without_twin(results: Results, trials: Iterable[Trial]) -> dict[Trial, str]:
    """Those whose twin cannot forecast, each with what is missing or damaged, if anything is."""
    known, refits = twins(results), results.folder.refits

    def fault(trial: Trial) -> str | None:
        if trial.id not in known:
            return "" if refits.is_run() else f"{refits.path / MANIFEST} is missing or damaged"
        inner, repeat = known[trial.id]
        try:
            inner.dataset(repeat)
        except DamagedError:
            return f"{inner.path / 'data'} is missing or damaged"
        return inner.weights_fault(repeat)

    return {trial: found for trial in trials if (found := fault(trial)) is not None}


def no_refit_warning(faults: dict[Trial, str]) -> str:
    models = listed(dict.fromkeys(trial.model_name for trial in faults))
    warning = f"Warning: {models} learned from the training rows only, having no sound refit"
    if lost := joined(filter(None, faults.values())):
        return f"{warning}: {lost}. {RESTORE}"
    return f"{warning}. A sweep refits the models that it chooses: if it was stopped, repeat it."


def refitted(results: Results, judged: Ensemble) -> Ensemble:
    """`judged`, with each member's twin in its place if the run has one."""
    if not wants_refit(results, judged.trial):
        return judged
    known = twins(results)
    wanted = [member.trial for member in judged.members if gains_by_refit(results, member.trial)]
    lacking = without_twin(results, wanted)
    members: list[Predictor] = []
    for member in judged.members:
        predictor = member
        if member.trial.id in known and member.trial not in lacking:
            inner, trial = known[member.trial.id]
            try:
                predictor = inner.predictor(trial)
            except UserError:
                lacking[member.trial] = f"{inner.folder.trial(trial.id).path} cannot be used"
        members.append(predictor)
    if lacking:
        note(no_refit_warning(lacking))
    if not any(member.trial.refit for member in members):
        return judged
    if not lacking:
        note(f"Fitted again on all {len(judged.dataset.values):,} rows.")
    return Ensemble(members, judged.horizon, judged.weights, judged.dataset)
