"""`tsjax.sweep`: from settings to a finished run."""

import contextlib
import dataclasses
import functools
import itertools
import pickle
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self, TypeAlias

from ml_collections import ConfigDict

from tsjax.cluster import submit as cluster
from tsjax.cluster.environment import submitting
from tsjax.cluster.job import for_the_nodes
from tsjax.cluster.settings import Slurm
from tsjax.data import ReadOptions
from tsjax.engine.callbacks import Callback, checked_callbacks
from tsjax.engine.execute import Options, execute, plan_for
from tsjax.engine.interrupts import Interrupted
from tsjax.engine.monitor import Monitor
from tsjax.engine.plan import Plan
from tsjax.engine.runtime import use_compilation_cache
from tsjax.engine.tensorboard import Board, require_tensorboard
from tsjax.errors import UserError, warn
from tsjax.finishing import finish
from tsjax.forecast.starts import Starts
from tsjax.provenance import Call, record, repeated
from tsjax.run import Run
from tsjax.spec.config import flatten, read_config
from tsjax.spec.editions import EDITION
from tsjax.spec.grid import Grid, expand
from tsjax.spec.own_metrics import asked_metrics
from tsjax.spec.settings import Settings
from tsjax.spec.trial import Trial
from tsjax.spec.verifying import verify
from tsjax.store.folder import RunFolder, Submitted, new_folder
from tsjax.store.record import Status
from tsjax.store.status import standings, tally
from tsjax.store.upkeep import edition_of, publish, unfinished
from tsjax.terminal.progress import live_progress
from tsjax.wording import counted, printable

Config: TypeAlias = str | Path | Mapping[str, Any] | ConfigDict

_NOT_AXES = (
    *(field.name for field in dataclasses.fields(Options) if field.name != "watched"),
    *("callbacks", "metrics", "init_from", "split", "refit", "series", "future"),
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
        read: How to read an ambiguous file.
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
            names the inputs that are known in advance. `init_from` gives the weights to start
            from, and `metrics` further scores. `pack`, `prune`, `keep`, `checkpoint_seconds`,
            `deterministic`, `tensorboard` and `callbacks` say how to run. See docs/sweeps.md and
            docs/extending.md.

    Raises:
        UserError: For a mistake in the input, before anything is trained.
    """
    on = None if slurm is None or slurm is False else Slurm.of(slurm)
    call = Call({"data": data, **settings}, config, read, on, drop_last_score, report)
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


def flat_config(config: Config | None) -> Settings:
    """The settings of a config file or of a nested mapping, by their dotted names."""
    return read_config(config) if isinstance(config, str | Path) else flatten(config or {})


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

    @classmethod
    @contextlib.contextmanager
    def called(cls, call: Call, out: str | Path | None, progress: bool = False) -> Iterator[Self]:
        """The sweep that a call asks for, to be run within the block."""
        call, directory = repeated(call, out, _say if progress else lambda line: None)
        folder = out if out is None or directory == Path.cwd() else RunFolder(out).path.absolute()
        with submitting(call.slurm):
            with contextlib.chdir(directory):
                prepared = cls.of(None, call.config, call.read, call.settings, folder, progress)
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
        given = {"data": data, **settings}
        more = given.pop("set", None) or {}
        overrides = flatten({name: value for name, value in given.items() if value is not None})
        overrides |= flatten(more)
        how = {}
        for layer, name in itertools.product((base, overrides), _NOT_AXES):
            if name in layer:
                value = layer.pop(name)  # --set gives even one value as a list.
                how[name] = value[0] if isinstance(value, list) and len(value) == 1 else value
        callbacks, source = checked_callbacks(how.pop("callbacks", ())), how.pop("init_from", None)
        split, refit = how.pop("split", None), how.pop("refit", None)
        if not isinstance(refit, bool | None):
            raise UserError(f"refit must be true or false, not {refit!r}.")
        reading = {name: how.pop(name) for name in ("series", "future") if name in how}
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
        grid = expand(base, overrides, read, edition, say, starts, split, kept)
        for trial in {trial.problem: trial for trial in grid.trials}.values():
            channels = len(trial.outputs(grid.datasets[trial.fingerprint]))
            for metric in metrics:
                metric.is_by_target((2, channels, trial.horizon))  # It refuses a faulty one.
        return cls(dataclasses.replace(grid, metrics=metrics), options, out, callbacks, refit)

    def todo(self) -> list[Trial]:
        if self.out is None or not RunFolder(self.out).is_run():
            return self.grid.trials
        return unfinished(RunFolder(self.out), self.grid.trials, self.options.prune)

    def verify(self, progress: bool = False) -> None:
        """Raises a `UserError` if a user's model would train wrongly."""
        if any(trial.has_own_model for trial in self.grid.trials):
            verify(self.todo(), self.grid.datasets, _say if progress else lambda line: None)

    def plan(self, progress: bool = False) -> Plan:
        self.verify(progress)
        planned = plan_for(self.grid.trials, self.todo(), self.grid.datasets, self.options)
        return dataclasses.replace(planned, axes=self.grid.axes)

    def run(self, progress: bool) -> Run:
        slurm, report = self.call.slurm, self.call.report
        say = _say if progress else lambda line: None
        if slurm:
            cluster.check(slurm, Path(self.out or "runs/sweep").expanduser())
        self.verify(progress)
        if self.out is None:
            self.out = new_folder()
            say(f"The run folder is {self.out}.")
        folder = RunFolder(self.out)
        for series in (dataset.series for dataset in self.grid.datasets.values()):
            for note in series.notes:
                say(f"{series.name}: {note}")
        try:
            with folder.locked():
                folder.add(self.grid, self.call.drop_last_score, self.refit)
                record(folder, self.call, self.grid, self.directory)
                if slurm is None:
                    self._train(folder, progress, report)
                    return Run(folder.path)
                jobs = self._submit(folder, slurm, report, say)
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

    def _train(self, folder: RunFolder, progress: bool, report: bool) -> None:
        grid = self.grid
        with (
            live_progress(grid.axes) if progress else contextlib.nullcontext(Monitor()) as monitor,
            _boards(self.options, folder, grid.trials, grid.axes) as boards,
        ):
            told: list[Callback] = [*boards, *self.callbacks]
            given = folder, grid.trials, grid.datasets, self.options, monitor
            execute(*given, callbacks=told, metrics=grid.metrics)
        finish(folder, grid.trials, self.options, grid.metrics, _say if progress else None)
        if report:
            _write_report(folder)

    def _submit(
        self, folder: RunFolder, slurm: Slurm, report: bool, say: Callable[[str], None]
    ) -> list[Submitted]:
        awaited = [trial.id for trial in self.grid.trials]
        code = for_the_nodes(self.callbacks, "callback"), for_the_nodes(self.grid.metrics, "metric")
        work = functools.partial(_work, self.options, self.grid.axes, awaited, code, report=report)
        new, earlier = cluster.submit(folder, self.grid, self.options, slurm, work)
        if earlier:
            say(f"Already submitted: {_named(earlier)}.")
        if new:
            say(f"Submitted {_named(new)}. Logs are in {slurm.log_folder(folder.path)}.")
        if new or earlier:
            say(f"To see the progress, run: {shlex.join(['tsjax', 'status', str(folder.path)])}")
        else:
            say("Every trial is finished, so nothing was submitted.")
            publish(folder, self.options.keep)
            finish(folder, self.grid.trials, self.options, self.grid.metrics, say)
            if report:
                _write_report(folder)
        return [*earlier, *new]


def _work(
    options: Options,
    axes: list[str],
    awaited: list[str],
    code: tuple[bytes, bytes],
    folder: RunFolder,
    trials: list[Trial],
    signals: tuple[int, ...],
    report: bool = True,
) -> None:
    """One job's share. The job that finds all the `awaited` trials finished ends the sweep."""
    callbacks, metrics = map(pickle.loads, code)
    datasets = {name: folder.dataset(name) for name in {trial.fingerprint for trial in trials}}
    with live_progress(axes) as monitor, _boards(options, folder, trials, axes) as boards:
        execute(folder, trials, datasets, options, monitor, signals, (*boards, *callbacks), metrics)
    if all(folder.trial(trial_id).has_result() for trial_id in awaited):
        whole = [folder.trial(trial_id).read_trial() for trial_id in awaited]
        finish(folder, whole, options, metrics, _say, signals)
        if report:
            _write_report(folder)


@contextlib.contextmanager
def _boards(
    options: Options, folder: RunFolder, trials: list[Trial], axes: list[str]
) -> Iterator[list[Board]]:
    if not options.tensorboard:
        yield []
        return
    with contextlib.closing(Board(folder.path / "tensorboard", trials, axes)) as board:
        yield [board]


def _wait(folder: RunFolder, jobs: list[Submitted], say: Callable[[str], None]) -> None:
    said = ""
    try:
        for _ in cluster.waiting(jobs):
            if (line := tally(standings(Run(folder.path)))) != said:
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
        again = shlex.join(["tsjax", "report", str(folder.path)])
        cause = f"{type(error).__name__}: {error}"
        message = f"The results are saved, but the report failed ({cause}). To retry, run: {again}"
        warn(printable(message))


def _named(jobs: list[Submitted]) -> str:
    arrays = dict.fromkeys(job.id.partition("_")[0] for job in jobs)
    trials = len({trial for job in jobs for trial in job.trials})
    return f"{counted(trials, 'trial')} in {counted(len(jobs), 'job')} ({', '.join(arrays)})"


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)
