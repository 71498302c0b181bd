"""Several run folders read as one."""

import dataclasses
from collections import Counter
from collections.abc import Sequence

from tsjax.data import Dataset
from tsjax.errors import UserError
from tsjax.spec.trial import Trial
from tsjax.store.predictor import Predictor
from tsjax.store.record import Record, Status
from tsjax.store.results import Results
from tsjax.train.evaluation import Errors


class Merged(Results):
    """For reading only. A trial that is in several runs counts once, from the first that did it."""

    def __init__(self, runs: Sequence[Results]) -> None:
        self.runs = list(runs)
        self.folder, self.path = runs[0].folder, runs[0].path
        axes = list(dict.fromkeys(axis for run in runs for axis in run.manifest.axes))
        self.manifest = dataclasses.replace(runs[0].manifest, axes=axes)
        self.left_out = {name: trial for run in runs for name, trial in run.left_out.items()}
        self.changes = sum((run.changes for run in runs), Counter())
        self.trials, self.records = {}, {}
        self._homes = {name: run for run in runs for name in run.left_out}
        names: dict[str, str] = {}
        for run in runs:
            for trial_id, trial in run.trials.items():
                if trial_id in self.records and self.records[trial_id].status is Status.DONE:
                    continue
                if trial.series not in names:
                    taken = trial.data in names.values()
                    names[trial.series] = trial.data + (f" ({run.path})" if taken else "")
                labels = trial.labels | {"data": names[trial.series]}
                self.trials[trial_id] = dataclasses.replace(trial, labels=labels)
                self._homes[trial_id] = run
                if trial_id in run.records:
                    self.records[trial_id] = run.records[trial_id]

    def _home(self, trial: Trial | str) -> Results:
        return self._homes[self.trial(trial).id]

    def record(self, trial: Trial | str) -> Record:
        return self._home(trial).record(trial)

    def errors(self, trial: Trial | str) -> Errors:
        return self._home(trial).errors(trial)

    def dataset(self, trial: Trial | str) -> Dataset:
        return self._home(trial).dataset(trial)

    def has_weights(self, trial: Trial | str) -> bool:
        return self._home(trial).has_weights(trial)

    def has_sound_weights(self, trial: Trial | str) -> bool:
        return self._home(trial).has_sound_weights(trial)

    def weights_fault(self, trial: Trial) -> str | None:
        return self._home(trial).weights_fault(trial)

    def predictor(self, trial: Trial | str) -> Predictor:
        return self._home(trial).predictor(trial)


def merge(runs: Sequence[Results]) -> Results:
    """The runs as one, for any table, plot or comparison."""
    if not runs:
        raise UserError("Give at least one run.")
    return runs[0] if len(runs) == 1 else Merged([part for run in runs for part in parts(run)])


def parts(results: Results) -> list[Results]:
    """The run folders behind `results`."""
    return results.runs if isinstance(results, Merged) else [results]
