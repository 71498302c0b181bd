"""`tsjax.sweep`: from settings to a finished run."""

import contextlib
import dataclasses
import functools
import itertools
import pickle
import shlex
import signal
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias

from ml_collections import ConfigDict

from tsjax.cluster import submit as cluster
from tsjax.cluster.environment import submitting
from tsjax.cluster.job import OwnCode, for_the_nodes
from tsjax.cluster.settings import Slurm
from tsjax.data import ReadOptions
from tsjax.data.future_advice import suited_to
from tsjax.engine.callbacks import Callback, checked_callbacks
from tsjax.engine.execute import Options, execute, plan_for
from tsjax.engine.interrupts import Interrupted
from tsjax.engine.monitor import Monitor
from tsjax.engine.plan import Plan
from tsjax.engine.pruning import Halving
from tsjax.engine.runtime import use_compilation_cache
from tsjax.engine.tensorboard import Board, require_tensorboard
from tsjax.errors import UserError, warn
from tsjax.finishing import finish
from tsjax.forecast.starts import Starts
from tsjax.metrics import Metric
from tsjax.paths import as_argument, expanded_path
from tsjax.provenance import Call, record, repeated
from tsjax.run import Run
from tsjax.spec.config import flatten, read_config
from tsjax.spec.editions import EDITION
from tsjax.spec.grid import Grid, Values, as_axes, expand
from tsjax.spec.own_metrics import asked_metrics
from tsjax.spec.settings import Settings
from tsjax.spec.trial import Trial
from tsjax.spec.verifying import verify
from tsjax.store.folder import MANIFEST, RunFolder, Submitted, new_folder
from tsjax.store.record import Status
from tsjax.store.status import progress_line
from tsjax.store.upkeep import damaged, edition_of, publish, reopen, reopen_damaged, unfinished
from tsjax.terminal.progress import live_progress
from tsjax.wording import counted, printable

Config: TypeAlias = str | Path | Mapping[str, Any] | ConfigDict

_READING = tuple(field.name for field in dataclasses.fields(ReadOptions))
_NOT_AXES = (
    *(field.name for field in dataclasses.fields(Options) if field.name != "watched"),
    *("callbacks", "metrics", "init_from", "split", "refit", *_READING),
)


def sweep(
    data: Any = None,
    *,
    config: Config | None = None,
    out: str | Path | None = None,
    read: ReadOptions | None = None,
    drop_last_score: bool = False,
    progress: bool = True,
    report: bool = True,
    slurm: Slurm | Mapping[str, Any] | bool | None = None,
    **settings: Any,
) -> Run:
    """Train every combination of the settings, and return the run.

    On your own data and without a `model`, it runs a portfolio of models and combines them.

    Args:
        data: A benchmark's name, "demo", a file, a DataFrame or an array; or a list of them.
        config: A config file, what its `get_config()` returns, or a study's name such as
            "tqnet/period". `settings` override it.
        out: The run folder. If it holds a run, only unfinished trials are trained. By default a
            new folder under `runs/`. Given alone, it repeats that folder's last sweep.
        read: How to read an ambiguous file. Its fields, such as `aggregate`, are keywords too.
        drop_last_score: Also give the test error without the last partial batch.
        progress: Show live progress.
        report: Write `report.html` into the folder at the end.
        slurm: Submit a job array, like `{"partition": "gpu", "gpus": 1, "time": "4:00:00"}`.
            Without `"wait": True` the run is returned unfinished. See docs/scaling.md.
        **settings: `model`, `horizon`, `seed`, `period`, `lookback`, `lr`, `loss`, `optimizer`,
            `epochs`, `target`, `covariates`, `recipe`, `precision`, `variants`, and any other
            setting as `set={"model.width": [256, 512]}`. Several values make an axis, as does a
            range like `"1..200"`. `split` takes three shares or two times, and `refit` fits the
            chosen models again on all rows. `series` is "auto", "joint" or "pooled", and `future`
            names the inputs that are known in advance.
            `init_from` gives the weights to start from, and `metrics` further scores. `pack`,
            `prune`, `keep`, `checkpoint_seconds`, `deterministic`, `tensorboard` and `callbacks`
            say how to run. See docs/sweeps.md and docs/extending.md.

    Raises:
        UserError: For a mistake in the input, before anything is trained.
    """
    call = Call(
        {"data": data, **settings}, config, read, cluster_of(slurm), drop_last_score, report
    )
    with Sweep.called(call, out, progress) as prepared:
        return prepared.run(progress)


def plan(
    data: Any = None,
    *,
    config: Config | None = None,
    out: str | Path | None = None,
    read: ReadOptions | None = None,
    **settings: Any,
) -> Plan:
    """What `sweep` would train with the same arguments. Print it. Nothing is written."""
    with Sweep.called(Call({"data": data, **settings}, config, read), out) as prepared:
        return prepared.plan()


def cluster_of(slurm: Slurm | Mapping[str, Any] | bool | None) -> Slurm | None:
    return None if slurm is None or slurm is False else Slurm.of(slurm)


def flat_config(config: Config | None) -> Settings:
    """The settings of a config file or of a nested mapping, by their dotted names."""
    return read_config(config) if isinstance(config, str | Path) else flatten(config or {})


def flat_overrides(settings: Settings) -> Settings:
    """The keywords that were given a value, and those of `set`, by their dotted names."""
    given = {name: value for name, value in settings.items() if value is not None}
    more = given.pop("set", None) or {}
    return flatten(given) | flatten(more)


@dataclasses.dataclass(frozen=True)
class Trainer:
    """How one process trains in a run folder, be it the user's or a job's."""

    folder: RunFolder
    options: Options
    callbacks: Sequence[Callback]
    metrics: Sequence[Metric]
    progress: bool
    report: bool
    signals: tuple[int, ...] = (signal.SIGINT, signal.SIGTERM)

    def say(self, line: str) -> None:
        if self.progress:
            _say(line)

    def train(self, grid: Grid, halving: Halving | None = None) -> None:
        shown = live_progress(grid.axes) if self.progress else contextlib.nullcontext(Monitor())
        with shown as monitor, _boards(self.options, self.folder, grid) as boards:
            execute(
                *(self.folder, grid.trials, grid.datasets, self.options, monitor),
                signals=self.signals,
                callbacks=(*boards, *self.callbacks),
                metrics=self.metrics,
                halving=halving,
            )

    def end(self, trials: Sequence[Trial]) -> None:
        """Do what follows a command's last trial."""
        say = _say if self.progress else None
        finish(self.folder, trials, self.options, self.metrics, say, self.signals)
        if self.report:
            _write_report(self.folder)


Share = Callable[[Trainer, list[Trial]], None]
"""What a job does with the trials that it is given. It must be fit for a pickle."""


@dataclasses.dataclass
class Sweep:
    """One command's grid. Its folder may also hold the trials of others."""

    grid: Grid
    options: Options
    out: str | Path | None
    """If None, `run` chooses a new folder and puts it here."""
    callbacks: tuple[Callback, ...] = ()
    refit: bool | None = None
    """If None, the folder goes on as it was last told."""
    call: Call = dataclasses.field(default_factory=lambda: Call({}))
    directory: Path = Path()
    """Where the call's relative paths start."""

    arranged: ClassVar[Callable[[Values], Values]] = staticmethod(as_axes)

    @staticmethod
    @contextlib.contextmanager
    def called(call: Call, out: str | Path | None, progress: bool = False) -> Iterator["Sweep"]:
        """The sweep that a call asks for, to be run within the block."""
        from tsjax.tuning import Tuning  # It is a subclass.

        call, directory = repeated(call, out, _say if progress else lambda line: None)
        folder = out if out is None or directory == Path.cwd() else RunFolder(out).path.absolute()
        with submitting(call.slurm):
            with contextlib.chdir(directory):
                kind = Tuning if call.command == "tune" else Sweep
                prepared = kind.of(None, call.config, call.read, call.settings, folder, progress)
            yield dataclasses.replace(prepared, out=out, call=call, directory=directory)

    @classmethod
    def of(
        cls,
        data: Any,
        config: Config | None,
        read: ReadOptions | None,
        settings: Settings,
        out: str | Path | None,
        progress: bool = False,
    ) -> Self:
        """The sweep that these arguments ask for. What it compiles is cached on disk."""
        base = flat_config(config)
        use_compilation_cache()  # Choosing a look-back or periods compiles too.
        return cls.expanded(data, base, read, settings, out, progress)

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
        """The sweep of a config's settings, `base`, which the other `settings` override."""
        say = _say if progress else lambda line: None
        overrides = flat_overrides({"data": data, **settings})
        how = {}
        for layer, name in itertools.product((base, overrides), _NOT_AXES):
            if name in layer:
                value = layer.pop(name)  # --set gives even one value as a list.
                how[name] = value[0] if isinstance(value, list) and len(value) == 1 else value
        callbacks, source = checked_callbacks(how.pop("callbacks", ())), how.pop("init_from", None)
        split, refit = how.pop("split", None), how.pop("refit", None)
        if not isinstance(refit, bool | None):
            raise UserError(f"refit must be true or false, not {refit!r}.")
        reading = {name: how.pop(name) for name in _READING if name in how}
        read = ReadOptions(**reading | (read.given() if read else {}))
        metrics, asks_norm = asked_metrics(how.pop("metrics", ()))
        how["watched"] = bool(asks_norm or callbacks or how.get("tensorboard"))
        options = Options(**{**how, "pack": None} if how.get("pack") == "auto" else how)
        if options.tensorboard:
            require_tensorboard()
        starts = None if source is None else Starts(source, out, say)
        if starts and (base | overrides).get("data") is None:
            base["data"] = starts.series()
        if starts:
            read = starts.reading(read)
        edition = (None if out is None else edition_of(RunFolder(out))) or EDITION
        is_begun = out is not None and RunFolder(out).is_run()
        kept = RunFolder(out or "").kept() if is_begun else None
        grid = expand(base, overrides, read, edition, say, starts, split, kept, cls.arranged)
        for trial in {trial.problem: trial for trial in grid.trials}.values():
            channels = len(trial.outputs(grid.datasets[trial.fingerprint]))
            for metric in metrics:
                metric.is_by_target((2, channels, trial.horizon))  # It refuses a faulty one.
        return cls(dataclasses.replace(grid, metrics=metrics), options, out, callbacks, refit)

    @property
    def first_trained(self) -> Grid:
        """The trials that are known before any has trained, of which its plan is made."""
        return self.grid

    def todo(self) -> list[Trial]:
        if self.out is None or not RunFolder(self.out).is_run():
            return self.grid.trials
        return unfinished(RunFolder(self.out), self.grid.trials, self.options.prune)

    def is_finished(self) -> bool:
        return not self.todo()

    def verify(self, progress: bool = False) -> None:
        """Raises a `UserError` if a user's model would train wrongly."""
        if any(trial.has_own_model for trial in self.grid.trials):
            say = _say if progress else lambda line: None
            verify(self.todo(), self.first_trained.datasets, say)

    def plan(self, progress: bool = False) -> Plan:
        self.verify(progress)
        grid = self.first_trained
        again = {} if self.out is None else damaged(RunFolder(self.out), self._finished_trials())
        planned = plan_for(grid.trials, [*self.todo(), *again], grid.datasets, self.options)
        return dataclasses.replace(planned, axes=grid.axes)

    def shares(self, slurm: Slurm, taken: Set[str] = frozenset()) -> list[list[Trial]]:
        """The trials of each job, if those with the `taken` ids have one already."""
        todo = [trial for trial in self.todo() if trial.id not in taken]
        return cluster.shares(self.grid, todo, self.options, slurm) if todo else []

    def run(self, progress: bool) -> Run:
        slurm, say = self.call.slurm, _say if progress else lambda line: None
        if slurm:
            cluster.check(slurm, expanded_path(self.out or "runs/sweep"))
        self.verify(progress)
        if self.out is None:
            self.out = new_folder()
            say(f"The run folder is {self.out}.")
        folder = RunFolder(self.out)
        for series in (dataset.series for dataset in self.grid.datasets.values()):
            for note in suited_to({trial.target for trial in self.grid.trials}, series.notes):
                say(f"{series.name}: {note}")
        given = self.options, self.callbacks, self.grid.metrics, progress, self.call.report
        trainer = Trainer(folder, *given)
        try:
            with folder.locked():
                if folder.has_lost_manifest():
                    say(
                        f"Warning: {folder.path / MANIFEST} was missing, and is written again. If "
                        "the folder had other sweeps, repeat them to list their trials."
                    )
                folder.add(self.grid, self.call.drop_last_score, self.refit, self._listed_at_once())
                record(folder, self.call, self.grid, self.directory)
                reopen_damaged(folder, self._finished_trials(), say)
                if slurm is None:
                    self._train(trainer)
                    return Run(folder.path)
                jobs = self._submit(trainer, slurm)
        except Interrupted:
            raise
        except KeyboardInterrupt:
            raise Interrupted(f"Stopped. Finished trials are saved in {folder.path}.") from None
        if slurm.wait:
            _wait(folder, jobs, say)
        return Run(folder.path)

    def succeeded(self, run: Run) -> bool:
        """Whether each trial of this grid is done or pruned."""
        sound = {trial.id for trial in run.finished(Status.DONE, Status.PRUNED)}
        return all(trial.id in sound for trial in self.grid.trials)

    def _listed_at_once(self) -> list[Trial]:
        return self.grid.trials

    def _train(self, trainer: Trainer) -> None:
        trainer.train(self.grid)
        trainer.end(self.grid.trials)

    def _submit(self, trainer: Trainer, slurm: Slurm) -> list[Submitted]:
        folder, earlier = trainer.folder, cluster.at_work(trainer.folder)
        parts = self.shares(slurm, taken := {name for job in earlier for name in job.trials})
        reopen(folder, [t for t in self.grid.trials if t.id not in taken], self.options.prune)
        share = functools.partial(_share, self.grid.axes, [trial.id for trial in self.grid.trials])
        return self._send(trainer, slurm, folder, parts, share, self.grid.trials, earlier)

    def _send(
        self,
        trainer: Trainer,
        slurm: Slurm,
        home: RunFolder,
        parts: list[list[Trial]],
        share: Share,
        trials: list[Trial],
        earlier: list[Submitted],
    ) -> list[Submitted]:
        """Submit the `parts` of these `trials`, which `home` lists, and return all their jobs."""
        path, say, new = trainer.folder.path, trainer.say, []
        logs, wanted = slurm.log_folder(path), {trial.id for trial in trials}
        code = for_the_nodes(self.callbacks, "callback"), for_the_nodes(self.grid.metrics, "metric")
        if parts:
            work = functools.partial(_work, self.options, code, trainer.report, share)
            new = cluster.submit(home, parts, work, OwnCode.of(trials), slurm, logs, earlier)
        if earlier := [job for job in earlier if wanted.intersection(job.trials)]:
            say(f"Already submitted: {_named(earlier)}.")
        if new:
            say(f"Submitted {_named(new)}. Logs are in {logs}.")
        if new or earlier:
            say(f"To see the progress, run: {shlex.join(['tsjax', 'status', as_argument(path)])}")
        else:
            say("Every trial is finished, so nothing was submitted.")
            publish(trainer.folder, self.options.keep)
            trainer.end(self._finished_trials())
        return [*earlier, *new]

    def _finished_trials(self) -> list[Trial]:
        return self.grid.trials


def _work(
    options: Options,
    code: tuple[bytes, bytes],
    report: bool,
    share: Share,
    folder: RunFolder,
    trials: list[Trial],
    signals: tuple[int, ...],
) -> None:
    callbacks, metrics = map(pickle.loads, code)
    share(Trainer(folder, options, callbacks, metrics, True, report, signals), trials)


def _share(axes: list[str], awaited: list[str], trainer: Trainer, trials: list[Trial]) -> None:
    """The job that finds all the `awaited` trials finished ends the sweep."""
    folder = trainer.folder
    datasets = {name: folder.dataset(name) for name in {trial.fingerprint for trial in trials}}
    trainer.train(Grid(trials, datasets, axes))
    if all(folder.trial(trial_id).has_result() for trial_id in awaited):
        trainer.end([folder.trial(trial_id).read_trial() for trial_id in awaited])


@contextlib.contextmanager
def _boards(options: Options, folder: RunFolder, grid: Grid) -> Iterator[list[Board]]:
    if not options.tensorboard:
        yield []
        return
    with contextlib.closing(Board(folder.path / "tensorboard", grid.trials, grid.axes)) as board:
        yield [board]


def _wait(folder: RunFolder, jobs: list[Submitted], say: Callable[[str], None]) -> None:
    said = ""
    try:
        for _ in cluster.waiting(jobs):
            if (line := progress_line(Run(folder.path))) != said:
                say(said := line)
    except KeyboardInterrupt:
        raise Interrupted(f"Stopped waiting. The jobs go on, and write to {folder.path}.") from None


def _write_report(folder: RunFolder) -> None:
    """The results are safe by now, so whatever goes wrong here is only a warning."""
    try:
        from tsjax.report.page import write_report

        with folder.publishing():
            write_report([Run(folder.path)])
    except Exception as error:
        again = shlex.join(["tsjax", "report", as_argument(folder.path)])
        cause = f"{type(error).__name__}: {error}"
        message = f"The results are saved, but the report failed ({cause}). To retry, run: {again}"
        warn(printable(message))


def _named(jobs: list[Submitted]) -> str:
    arrays = dict.fromkeys(job.id.partition("_")[0] for job in jobs)
    trials = len({trial for job in jobs for trial in job.trials})
    return f"{counted(trials, 'trial')} in {counted(len(jobs), 'job')} ({', '.join(arrays)})"


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)
