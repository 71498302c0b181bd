"""A run folder as it stands, read into tables. Reading runs no code from the folder."""

import dataclasses
import functools
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd

from tsjax.data import Dataset
from tsjax.errors import UserError, unknown
from tsjax.spec.own_code import MODEL, Piece, pieces
from tsjax.spec.trial import PORTFOLIO, Trial, grouped, unlike_training
from tsjax.store.commands import Command, read_commands, read_texts
from tsjax.store.folder import SEARCH, RunFolder
from tsjax.store.predictor import Predictor
from tsjax.store.record import FAULTS, Record, Status
from tsjax.store.storage import DamagedError
from tsjax.store.timings import Timing, read_timings
from tsjax.store.trial_folder import RESTORE
from tsjax.train.evaluation import Errors
from tsjax.train.schedule import Point
from tsjax.train.start import state_shapes

LEADING = ("model", "data", "lookback", "horizon", "period", "seed", "lr", "loss")
SCORES = ("val_mse", "val_mae", "test_mse", "test_mae")
DROP_LAST = ("test_mse_drop_last", "test_mae_drop_last")
DATA = "data"


class Results:
    """The trials of a run folder at the time of reading.

    `trials` holds all that were asked for and `records` the finished ones, both by id. Trials whose
    data, `--split` or code has changed since, and the former winners of searches, are in `left_out`
    instead, and their ids still work.
    """

    def __init__(
        self, path: str | Path, superseded: bool = False, code: Mapping[str, str] | None = None
    ) -> None:
        """With `superseded`, nothing is left out. `code` has digests to prefer to the newest."""
        self.folder = RunFolder(path)
        self.path = self.folder.path
        self.manifest = self.folder.manifest()
        self.trials: dict[str, Trial] = {}
        self.records: dict[str, Record] = {}
        self.left_out: dict[str, Trial] = {}
        self.changes: Counter[str] = Counter()
        """How many trials are left out for each change: `DATA`, `SEARCH`, or a piece of code."""
        self._datasets: dict[str, Dataset] = {}
        self._sound: dict[Path, set[str]] = {}
        self._code = self.manifest.code | dict(code or {})
        self._won = frozenset(map(str, self.manifest.won))
        for trial_id in self.manifest.trials:
            try:
                self._read(trial_id, superseded)
            except DamagedError as error:
                warnings.warn(f"{error} Repeat the sweep to mend it.", stacklevel=2)

    def _read(self, trial_id: str, superseded: bool) -> None:
        files = self.folder.trial(trial_id)
        trial = files.read_trial()
        if trial.id != trial_id:
            raise DamagedError(f"The settings in {files.path} are not those of that trial.")
        if not superseded and (change := self.change(trial)):
            self.left_out[trial_id] = trial
            self.changes[change] += 1
            return
        self.trials[trial_id] = trial
        if record := files.read_record():
            metrics = record.metrics.items()
            current = {k: m for k, m in metrics if self._is_current(f"metric {k}", m.code)}
            self.records[trial_id] = dataclasses.replace(record, metrics=current)

    def change(self, trial: Trial) -> str | None:
        """What has superseded the trial, as in `changes`, or None if it is current."""
        if self.manifest.data.get(trial.data) != trial.series:
            return DATA
        if trial.id in self._won and trial.group not in self.manifest.winners.values():
            return SEARCH
        edited = (p for p, digest in pieces(trial).items() if not self._is_current(str(p), digest))
        return next(map(str, edited), None)

    def _is_current(self, piece: str, digest: str) -> bool:
        return self._code.get(piece, digest) == digest

    @property
    def superseded(self) -> int:
        """How many trials are left out."""
        return len(self.left_out)

    def trial(self, trial: Trial | str) -> Trial:
        if isinstance(trial, Trial):
            return trial
        if not isinstance(trial, str):
            kind = type(trial).__name__
            raise UserError(f"Give one trial or its id, not a value of type {kind}.")
        if trial not in self.trials and trial not in self.left_out:
            raise unknown("trial", trial, self.trials)
        return self.trials.get(trial) or self.left_out[trial]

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
        axes += [n for n in ("extra_periods", "extra_lookbacks") if any(t[n] for t in trials)]
        return list(dict.fromkeys(axes))

    @functools.cached_property
    def varying(self) -> list[str]:
        """The columns, the seed apart, in which the trials differ."""
        names = [name for name in (*LEADING, *self.axes) if name != "seed"]
        return [name for name in names if len({t[name] for t in self.trials.values()}) > 1]

    @functools.cached_property
    def unlike_training(self) -> list[str]:
        """The further settings of training in which the rivals of a problem differ."""
        names = (name for rivals in self.problems() for name in unlike_training(rivals))
        return [name for name in dict.fromkeys(names) if name not in (*LEADING, *self.axes)]

    @functools.cached_property
    def metric_columns(self) -> list[str]:
        """Those of the sweeps' further metrics, such as `val_rmse` and `test_rmse`."""
        return list({name: None for record in self.records.values() for name in record.scores()})

    @property
    def results(self) -> pd.DataFrame:
        """A row for each finished trial, as in results.csv."""
        extra = DROP_LAST if self.manifest.drop_last_score else ()
        outcome = ("status", "epochs", "best_epoch", *SCORES, "test_windows", *extra, "reason")
        chosen = dict.fromkeys(f"chosen.{name}" for r in self.records.values() for name in r.chosen)
        rows = [self._row(trial) for trial in self.finished()]
        more = *chosen, *self.metric_columns, *self.unlike_training
        table = pd.DataFrame(rows, columns=["trial", *LEADING, *self.axes, *outcome, *more])
        counts = ("period", "seed", "test_windows")
        types = {name: "Int64" if table[name].isna().any() else "int64" for name in counts}
        numbers = "lr", *SCORES, *extra, *self.metric_columns
        return table.astype(types | dict.fromkeys(numbers, "float64"))

    def _row(self, trial: Trial) -> dict[str, Any]:
        record = self.records[trial.id]
        settings = {name: trial[name] for name in (*LEADING, *self.axes, *self.unlike_training)}
        row = {"trial": trial.id, **settings, **record.scores()}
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
        scores = [name for name in (*SCORES, *DROP_LAST, *self.metric_columns) if name in table]
        groups = pd.Index([self.trials[i].group for i in table["trial"]], name="group")
        table = table.set_index(groups)
        summary = table.loc[~groups.duplicated(), settings]
        for status in Status:
            count = (table["status"] == status).groupby("group").sum()
            summary["seeds" if status is Status.DONE else status.value] = count
        done = table[table["status"] == Status.DONE].groupby("group")
        for name in scores:
            summary[name], summary[f"{name}_std"] = done[name].mean(), done[name].std()
        return summary.join(table.loc[~groups.duplicated(), self.unlike_training])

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
        return getattr(self.record(trial), trial.ranked_by) or 0.0

    def problems(self) -> list[list[Trial]]:
        """The trials, split by what they can be compared with: data, horizon and target."""
        return grouped(self.trials.values(), lambda trial: trial.problem)

    def rivals(self, trial: Trial) -> list[Trial]:
        """All the trials of this one's problem."""
        return [other for other in self.trials.values() if other.problem == trial.problem]

    def curve(self, trial: Trial | str) -> pd.DataFrame:
        """A finished trial's learning curve with its logged values, indexed by epoch."""
        progress = self.record(trial).progress
        epochs = pd.RangeIndex(1, len(progress.curve) + 1, name="epoch")
        curve = pd.DataFrame(list(progress.curve), index=epochs, columns=list(Point._fields))
        if not progress.logs:
            return curve
        return curve.join(pd.DataFrame(list(progress.logs), index=epochs[: len(progress.logs)]))

    @property
    def commands(self) -> list[Command]:
        """The sweeps that were run into this folder, oldest first."""
        return read_commands(self.folder)

    def source(self, trial: Trial | str | None = None) -> dict[str, str]:
        """The texts of the user's files by name, as of a trial's code or else the last sweep."""
        own = {} if trial is None else pieces(self.trial(trial))
        for command in reversed(self.commands):
            if all(command.code.get(str(piece)) == digest for piece, digest in own.items()):
                return read_texts(self.folder, command)
        raise UserError(f"{self.path} has no such record, since an earlier release made it.")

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

    def has_sound_weights(self, trial: Trial | str) -> bool:
        """Whether they are stored, and can be read back as they were written."""
        files = self.folder.trial(name := self.trial(trial).id)
        if not files.has_weights():
            return False
        if (path := files.weights_path()) not in self._sound:
            self._sound[path] = files.sound_beside_it()
        return name in self._sound[path]

    def weights_fault(self, trial: Trial) -> str | None:
        """What is wrong with a done trial's weights. None if they are sound or were dropped."""
        files = self.folder.trial(trial.id)
        if self.has_sound_weights(trial) or files.was_dropped() or not files.has_result():
            return None
        if files.has_weights():
            return f"{files.weights_path()} is damaged"
        is_lost = self.manifest.marks_drops or trial.refit or trial.id in self._always_kept
        return f"{files.weights_path()} is missing" if is_lost else None

    @functools.cached_property
    def _always_kept(self) -> set[str]:
        """The trials whose weights even `--keep 1` leaves."""
        best = (seeds for rivals in self.contests() for seeds in self.ranked(rivals)[:1])
        return {trial.id for seeds in best for trial in seeds}

    def contests(self, trials: Iterable[Trial] | None = None) -> list[list[Trial]]:
        """The trials by problem, and in a portfolio by model too. Each part's best forecasts."""
        trials = list(self.trials.values() if trials is None else trials)
        combined = {trial.problem for trial in trials if PORTFOLIO in trial.labels}
        return grouped(trials, lambda t: (t.problem, t.problem in combined and t.model_name))

    def predictor(self, trial: Trial | str) -> Predictor:
        """A trial's model with its best weights. It must be done, or stopped by a callback."""
        trial = self.trial(trial)
        record = self.record(trial)
        if record.status is not Status.DONE and not record.was_stopped:
            raise UserError(f"Trial {trial.id} has no model: it {record.status} ({record.reason}).")
        task = trial.task(self.dataset(trial), record.best_phase, not record.was_stopped)
        piece = Piece(MODEL, trial.model_name)
        if trial.has_own_model and not piece.is_registered_as(pieces(trial)[piece]):
            raise UserError(
                f"Trial {trial.id} was trained with other code than {trial.model_name!r} has now. "
                f"Restore that code, whose text run.source({trial.id!r}) gives, or sweep with the "
                "new code and use its trials."
            )
        if not self.has_weights(trial) and (fault := self.weights_fault(trial)):
            raise DamagedError(f"Trial {trial.id} has no stored weights: {fault}. {RESTORE}")
        weights = self.folder.trial(trial.id).read_weights(state_shapes(task).variables)
        return Predictor(trial, self.dataset(trial), task, weights)

    def record(self, trial: Trial | str) -> Record:
        """A finished trial's status, scores and progress, even if it is left out."""
        name = self.trial(trial).id
        record = self.folder.trial(name).read_record() if name in self.left_out else None
        if not (record := self.records.get(name, record)):
            raise UserError(f"Trial {name} is not finished. Repeat the sweep to finish it.")
        return record

    def keep_best(self, count: int) -> None:
        """Delete the weights of all but the `count` best groups of settings of each problem.

        A group is judged only when all its seeds are in, so none is dropped that could still win.
        A portfolio keeps so many of each model, since it combines them.
        """
        waiting = {trial.group for trial in self.trials.values() if trial.id not in self.records}
        # The next sweep retries those that failed.
        waiting |= {trial.group for trial in self.finished(Status.FAILED)}
        behind = [
            trial
            for trials in self.contests()
            for group in self.ranked(t for t in trials if t.group not in waiting)[count:]
            for trial in group
        ]
        self.folder.drop_weights([*behind, *self.finished(Status.PRUNED)])
