"""A run folder as it stands, read into tables. Reading runs no code from the folder."""

import dataclasses
import functools
import warnings
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd

from tsjax.data import Dataset
from tsjax.errors import UserError, unknown
from tsjax.models import SOURCES
from tsjax.spec.code_digest import is_same_model
from tsjax.spec.trial import PORTFOLIO, Trial, grouped
from tsjax.store.folder import RunFolder
from tsjax.store.predictor import Predictor
from tsjax.store.record import FAULTS, Record, Status
from tsjax.store.storage import DamagedError
from tsjax.store.timings import Timing, read_timings
from tsjax.train.evaluation import Errors
from tsjax.train.schedule import Point
from tsjax.train.start import state_shapes

LEADING = ("model", "data", "lookback", "horizon", "period", "seed", "lr", "loss")
SCORES = ("val_mse", "val_mae", "test_mse", "test_mae")
DROP_LAST = ("test_mse_drop_last", "test_mae_drop_last")


class Results:
    """The trials of a run folder at the time of reading.

    `trials` holds all that were asked for and `records` the finished ones, both by id.
    """

    def __init__(self, path: str | Path) -> None:
        self.folder = RunFolder(path)
        self.path = self.folder.path
        self.manifest = self.folder.manifest()
        self.trials: dict[str, Trial] = {}
        self.records: dict[str, Record] = {}
        self.superseded = 0
        """How many trials are left out because their data or its `--split` has changed since."""
        self._datasets: dict[str, Dataset] = {}
        for trial_id in self.manifest.trials:
            try:
                self._read(trial_id)
            except DamagedError as error:
                warnings.warn(f"{error} Repeat the sweep to mend it.", stacklevel=2)

    def _read(self, trial_id: str) -> None:
        files = self.folder.trial(trial_id)
        trial = files.read_trial()
        if trial.id != trial_id:
            raise DamagedError(f"The settings in {files.path} are not those of that trial.")
        if self.manifest.data.get(trial.data) != trial.series:
            self.superseded += 1
            return
        self.trials[trial_id] = trial
        if record := files.read_record():
            self.records[trial_id] = record

    def trial(self, trial: Trial | str) -> Trial:
        if isinstance(trial, Trial):
            return trial
        if not isinstance(trial, str):
            kind = type(trial).__name__
            raise UserError(f"Give one trial or its id, not a value of type {kind}.")
        if trial not in self.trials:
            raise unknown("trial", trial, self.trials)
        return self.trials[trial]

    def finished(self, *statuses: Status) -> list[Trial]:
        """The trials with a result, or with one of these statuses. Their names will do too."""
        for status in set(statuses) - set(Status):
            raise unknown("status", status, map(str, Status))
        wanted = (i for i, r in self.records.items() if not statuses or r.status in statuses)
        return [self.trials[trial_id] for trial_id in wanted]

    @functools.cached_property
    def axes(self) -> list[str]:
        """The settings beyond `LEADING` that tell the trials apart."""
        trials = list(self.trials.values())
        axes = [name for name in self.manifest.axes if name not in LEADING]
        # Sweeps that shared the folder may also differ in a setting that neither of them varied.
        shown = [name for name in (*LEADING, *axes) if name != "seed"]
        for alike in grouped(trials, lambda trial: tuple(map(trial.__getitem__, shown))):
            names = dict.fromkeys(name for trial in alike for name in (*trial.settings, "code"))
            axes += [n for n in names if n != "seed" and len({trial[n] for trial in alike}) > 1]
        if any(trial.target for trial in trials):
            axes.append("target")
        if any(trial.extra_periods for trial in trials):
            axes.append("extra_periods")
        return list(dict.fromkeys(axes))

    @functools.cached_property
    def varying(self) -> list[str]:
        """The columns, the seed apart, in which the trials differ."""
        names = [name for name in (*LEADING, *self.axes) if name != "seed"]
        return [name for name in names if len({t[name] for t in self.trials.values()}) > 1]

    @property
    def results(self) -> pd.DataFrame:
        """A row for each finished trial, as in results.csv."""
        extra = DROP_LAST if self.manifest.drop_last_score else ()
        outcome = ("status", "epochs", "best_epoch", *SCORES, "test_windows", *extra, "reason")
        chosen = dict.fromkeys(f"chosen.{name}" for r in self.records.values() for name in r.chosen)
        rows = [self._row(trial) for trial in self.finished()]
        table = pd.DataFrame(rows, columns=["trial", *LEADING, *self.axes, *outcome, *chosen])
        counts = ("period", "seed", "test_windows")
        types = {name: "Int64" if table[name].isna().any() else "int64" for name in counts}
        return table.astype(types | dict.fromkeys(("lr", *SCORES, *extra), "float64"))

    def _row(self, trial: Trial) -> dict[str, Any]:
        record = self.records[trial.id]
        row = {"trial": trial.id, **{name: trial[name] for name in (*LEADING, *self.axes)}}
        row |= {"epochs": len(record.progress.curve), "best_epoch": record.progress.best_epoch}
        row |= {name: getattr(record, name) for name in (*SCORES, "test_windows", "reason")}
        row |= {f"chosen.{name}": value for name, value in record.chosen.items()}
        row["status"] = record.status.value
        if self.manifest.drop_last_score and record.test_windows:
            whole = record.test_windows - record.test_windows % trial.train.batch_size
            row |= dict(zip(DROP_LAST, self.errors(trial).means(whole), strict=True))
        return row

    def summary(self) -> pd.DataFrame:
        """A row for each group of settings: mean and sample std over the seeds that are done.

        Seeds that were pruned, diverged or failed are counted in columns of their own.
        """
        table = self.results
        settings = [name for name in (*LEADING, *self.axes) if name != "seed"]
        scores = [name for name in (*SCORES, *DROP_LAST) if name in table]
        groups = pd.Index([self.trials[i].group for i in table["trial"]], name="group")
        table = table.set_index(groups)
        summary = table.loc[~groups.duplicated(), settings]
        for status in Status:
            count = (table["status"] == status).groupby("group").sum()
            summary["seeds" if status is Status.DONE else status.value] = count
        done = table[table["status"] == Status.DONE].groupby("group")
        for name in scores:
            summary[name], summary[f"{name}_std"] = done[name].mean(), done[name].std()
        return summary

    def ranked(self, trials: Iterable[Trial] | None = None) -> list[list[Trial]]:
        """The done trials of each group of settings, best mean validation error first.

        Pass trials of one `Trial.problem`: others cannot be compared. A group that lost a seed to
        divergence or failure goes last, since the mean of its survivors flatters it.
        """
        chosen = self.trials.values() if trials is None else trials
        done = [t for t in chosen if (r := self.records.get(t.id)) and r.status is Status.DONE]
        unsound = {trial.group for trial in self.finished(*FAULTS)}

        def rank(group: list[Trial]) -> tuple[bool, float]:
            return group[0].group in unsound, fmean(map(self.validation_error, group))

        return sorted(grouped(done, lambda trial: trial.group), key=rank)

    def validation_error(self, trial: Trial) -> float:
        """What a finished trial is ranked by, or 0 if its data has no validation rows."""
        return getattr(self.records[trial.id], trial.ranked_by) or 0.0

    def problems(self) -> list[list[Trial]]:
        """The trials, split by what they can be compared with: data, horizon and target."""
        return grouped(self.trials.values(), lambda trial: trial.problem)

    def rivals(self, trial: Trial) -> list[Trial]:
        """All the trials of this one's problem."""
        return [other for other in self.trials.values() if other.problem == trial.problem]

    def curve(self, trial: Trial | str) -> pd.DataFrame:
        """A finished trial's learning curve, indexed by epoch."""
        points = self._record(self.trial(trial)).progress.curve
        epochs = pd.RangeIndex(1, len(points) + 1, name="epoch")
        return pd.DataFrame(list(points), index=epochs, columns=list(Point._fields))

    @property
    def timings(self) -> pd.DataFrame:
        """A row for each sweep or job that trained here: how its time was shared out."""
        names = [field.name for field in dataclasses.fields(Timing)]
        return pd.DataFrame(map(vars, read_timings(self.folder)), columns=names)

    def errors(self, trial: Trial | str) -> Errors:
        """A done trial's test errors by window and by forecast step."""
        return self.folder.trial(self.trial(trial).id).read_errors()

    def dataset(self, trial: Trial | str) -> Dataset:
        fingerprint = self.trial(trial).fingerprint
        if fingerprint not in self._datasets:
            self._datasets[fingerprint] = self.folder.dataset(fingerprint)
        return self._datasets[fingerprint]

    def has_weights(self, trial: Trial | str) -> bool:
        return self.folder.trial(self.trial(trial).id).has_weights()

    def predictor(self, trial: Trial | str) -> Predictor:
        """A trial's model with its best weights. It must be done, or stopped by a callback."""
        trial = self.trial(trial)
        record = self._record(trial)
        if record.status is not Status.DONE and not record.was_stopped:
            raise UserError(f"Trial {trial.id} has no model: it {record.status} ({record.reason}).")
        task = trial.task(self.dataset(trial), record.best_phase, not record.was_stopped)
        if trial.has_own_model and not is_same_model(trial.code, SOURCES[trial.model_name]):
            raise UserError(
                f"Trial {trial.id} was trained with other code than {trial.model_name!r} has now. "
                "Restore that code, choose a newer trial with --trial, or sweep into a new folder."
            )
        weights = self.folder.trial(trial.id).read_weights(state_shapes(task).variables)
        return Predictor(trial, self.dataset(trial), task, weights)

    def _record(self, trial: Trial) -> Record:
        if trial.id not in self.records:
            raise UserError(f"Trial {trial.id} is not finished. Repeat the sweep to finish it.")
        return self.records[trial.id]

    def keep_best(self, count: int) -> None:
        """Delete the weights of all but the `count` best groups of settings of each problem.

        A group is judged only when all its seeds are in, so none is dropped that could still win.
        A portfolio keeps so many of each model, since it combines them.
        """
        waiting = {trial.group for trial in self.trials.values() if trial.id not in self.records}
        # The next sweep retries those that failed.
        waiting |= {trial.group for trial in self.finished(Status.FAILED)}
        combined = {trial.problem for trial in self.trials.values() if PORTFOLIO in trial.labels}
        rivals = grouped(
            self.trials.values(), lambda t: (t.problem, t.problem in combined and t.model_name)
        )
        behind = [
            trial
            for trials in rivals
            for group in self.ranked(t for t in trials if t.group not in waiting)[count:]
            for trial in group
        ]
        self.folder.drop_weights([*behind, *self.finished(Status.PRUNED)])
