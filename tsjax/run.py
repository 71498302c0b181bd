"""A run, as a user holds it."""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from tsjax.analysis.by_series import by_series
from tsjax.analysis.replay import Replay, replay
from tsjax.analysis.search import candidate_table
from tsjax.data import ReadOptions, Source, Split
from tsjax.errors import UserError, warn
from tsjax.forecast.backtest import Backtest, backtest
from tsjax.forecast.choice import Choice, choose, summary
from tsjax.forecast.choice.portfolio import is_portfolio, portfolio_of
from tsjax.forecast.choice.selection import lost_members
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.export import write_export
from tsjax.forecast.floor import Floor
from tsjax.forecast.intervals import Levels
from tsjax.forecast.outputs import destination
from tsjax.forecast.predict import predict
from tsjax.forecast.predictions import Predictions
from tsjax.paths import expanded_path
from tsjax.spec.config import parse_values, read_config
from tsjax.spec.own_code import KINDS, MODEL, recognised
from tsjax.spec.own_files import dereferenced, split_reference
from tsjax.spec.trial import Trial
from tsjax.store.predictor import Predictor
from tsjax.store.results import Results
from tsjax.store.status import candidates
from tsjax.terminal.closing import closing
from tsjax.wording import printable, quoted


class Run(Results):
    """A sweep's folder: its results, its models and their forecasts."""

    own_files: tuple[str | Path, ...] = ()
    """The user's files that it was loaded with, which no output may replace."""

    def forecast(
        self,
        data: Source | None = None,
        *,
        horizon: int | None = None,
        trial: str | None = None,
        target: str | None = None,
        trained_on: str | None = None,
        level: Levels = None,
        origin: int | None = None,
        read: ReadOptions | None = None,
        plot: str | Path | None = None,
        quiet: bool = False,
        floor: Floor = None,
        layout: str | None = None,
    ) -> pd.DataFrame:
        """The steps that follow `data`, in its units, with their timestamps.

        The model is the run's portfolio, or else the seed ensemble of the settings that were best
        on validation. The table's `attrs` hold its `trials`, each level's test `coverage`, and the
        `notes` that are printed.

        Args:
            data: A file, a DataFrame or an array. By default, the data that the run was given.
            horizon: Steps to forecast. By default, the longest horizon that was trained.
            trial: The id of one trial to use instead of the ensemble.
            target: Which target's models, if the run has several.
            trained_on: Which data set's models, if the run has several.
            level: Percentages of intervals, like `[80, 95]`.
            origin: For data without timestamps, the number of steps from the first training row
                to the first forecast step.
            read: How to read an ambiguous file.
            plot: A picture to write: PNG, SVG or PDF.
            quiet: Print nothing.
            floor: The least forecast or bound: a number, "none", or "auto" for 0 in each channel
                that was never negative.
            layout: "wide" for a column a series, or "long" for the data's own id, time and value
                columns. By default it is wide, unless that would be large and mostly empty.
        """
        picture = None if plot is None else destination(plot, self, [data])
        choice = Choice(horizon, trial, target, trained_on)
        forecast = predict(self, data, choice, level, origin, read, floor, layout)
        if picture is not None:
            from tsjax.forecast.plot import plot_forecast, save_plot

            save_plot(plot_forecast(forecast), picture)
        _say([] if quiet else forecast.notes)
        return forecast.table

    def backtest(
        self,
        data: Source | None = None,
        *,
        origins: int | None = None,
        step: int | None = None,
        level: Levels = 80,
        horizon: int | None = None,
        trial: str | None = None,
        target: str | None = None,
        trained_on: str | None = None,
        origin: int | None = None,
        read: ReadOptions | None = None,
        floor: Floor = None,
        plot: str | Path | None = None,
    ) -> Backtest:
        """Forecasts from successive origins, by models that never saw what they forecast.

        The origins lie in the test rows, and in any newer rows of `data`. They are `step` rows
        apart, by default a horizon, and `origins` keeps only so many of the newest. The other
        arguments are those of `forecast`.
        """
        picture = None if plot is None else destination(plot, self, [data])
        choice = Choice(horizon, trial, target, trained_on)
        made = backtest(self, data, choice, level, origins, step, origin, read, floor)
        if picture is not None:
            from tsjax.forecast.plot import plot_backtest, save_plot

            save_plot(plot_backtest(made), picture)
        return made

    @property
    def search(self) -> pd.DataFrame:
        """A row for each candidate of `tune`, with its validation scores, as in search.csv."""
        return candidate_table(self)

    def portfolio(self) -> pd.DataFrame:
        """Each portfolio's weights and MAE in the data's units, by channel and model."""
        self._warn_of_losses(list(filter(is_portfolio, self.problems())))
        found = filter(None, (portfolio_of(self, rivals) for rivals in self.problems()))
        tables = [p.table() for p in found]
        if not tables:
            raise UserError(f"{self.path} holds no portfolio. Sweep with --recipe portfolio.")
        return pd.concat(tables, ignore_index=True)

    def series(
        self,
        *,
        horizon: int | None = None,
        target: str | None = None,
        trained_on: str | None = None,
    ) -> pd.DataFrame:
        """Each pooled series' test MASE beside seasonal naive's, the worst first.

        It is that of the model that `forecast` uses with the same arguments, before any refit.
        """
        members = self._chosen(Choice(horizon, None, target, trained_on)).members
        portfolio = portfolio_of(self, self.rivals(members[0].trial))
        table = summary.by_series(portfolio) if portfolio else None
        return by_series(self, [member.trial for member in members]) if table is None else table

    def export(
        self,
        path: str | Path,
        *,
        horizon: int | None = None,
        trial: str | None = None,
        target: str | None = None,
        trained_on: str | None = None,
        dtype: str | None = None,
        quiet: bool = False,
        floor: Floor = None,
    ) -> Path:
        """Write the model that `forecast` uses as one `jax.export` file, and print how to call it.

        `dtype` is that of the file's input and output: by default "float32", or "float64" if
        that would round a channel's variation away.
        """
        path = expanded_path(path)
        lines = write_export(self, path, Choice(horizon, trial, target, trained_on), dtype, floor)
        _say([] if quiet else lines)
        return path

    def predictor(
        self,
        trial: Trial | str | None = None,
        *,
        horizon: int | None = None,
        target: str | None = None,
        trained_on: str | None = None,
    ) -> Predictor:
        """A trial's model as a pure function and its parameters. See docs/api.md.

        By default it is the best seed, on validation, of the ensemble that `forecast` uses with the
        same arguments.
        """
        if trial is not None:
            _require_no_choice(horizon, target, trained_on)
            return super().predictor(trial)
        members = self._chosen(Choice(horizon, None, target, trained_on)).members
        return min(members, key=lambda member: self.validation_error(member.trial))

    def predictions(
        self,
        trial: Trial | str | Iterable[Trial | str] | None = None,
        split: Split = "test",
        *,
        standardised: bool = True,
        horizon: int | None = None,
        target: str | None = None,
        trained_on: str | None = None,
    ) -> Predictions:
        """The forecast, target and look-back of every window of a split. See docs/api.md.

        Args:
            trial: A trial or its id, or several seeds of one setting for their mean forecast. By
                default, the ensemble that `forecast` uses for `horizon`, `target` and `trained_on`.
            split: "train", "val" or "test".
            standardised: If false, the values are in the data's units.
        """
        if trial is None:
            chosen = self._chosen(Choice(horizon, None, target, trained_on))
            return Predictions.of(chosen, split, standardised)
        _require_no_choice(horizon, target, trained_on)
        several = trial if isinstance(trial, Iterable) and not isinstance(trial, str) else [trial]
        members = [self.predictor(one) for one in several]
        if len({member.trial.group for member in members}) != 1:
            raise UserError("Give one trial, or several that differ only in their seed.")
        return Predictions.of(Ensemble(members, members[0].trial.horizon), split, standardised)

    def replay(self, trial: Trial | str | None = None) -> Replay:
        """Find the step at which a trial diverged, by default the first such trial, and repeat it.

        That step runs without `jit`, so a breakpoint in your model sees its values. The result
        names the first module or gradient that is not finite. See docs/debugging.md.
        """
        inner = candidates(self) if isinstance(trial, str) and trial not in self.trials else None
        return replay(inner if inner and trial in inner.trials else self, trial)

    def report(self) -> Path:
        """Write report.html into the run folder, and return its path."""
        from tsjax.report.page import write_report

        return write_report([self])

    def table(self, published: bool = False, **options: Any) -> pd.DataFrame:
        """Each model's test errors at its best on validation: (data, horizon) by (model, score).

        The options are those of `tsjax.report.paper_table`, which also takes several runs.
        """
        from tsjax.report.paper import paper_table

        return paper_table(self, published=published, **options).frame

    def evaluate(self, **kwargs: Any) -> pd.DataFrame:
        """Score the stored models again. See `tsjax.analysis.robustness.evaluate`."""
        from tsjax.analysis.robustness import evaluate

        return evaluate(self, **kwargs)

    def _chosen(self, choice: Choice) -> Ensemble:
        chosen = choose(self, choice)
        self._warn_of_losses([self.rivals(chosen.trial)])
        return chosen

    def _warn_of_losses(self, problems: list[list[Trial]]) -> None:
        """For the answers that have no notes to say so."""
        for line in (line for rivals in problems for line in lost_members(self, rivals)):
            warn(printable(line.removeprefix("Warning: ")))

    def __repr__(self) -> str:
        return str(closing(self))

    def _repr_html_(self) -> str:
        from tsjax.report.tables import notebook_html

        return notebook_html(self)


def load(
    path: str | Path,
    config: str | Path | None = None,
    model: Any = None,
    superseded: bool = False,
) -> Run:
    """Open a run folder, finished or not. Nothing in it is executed.

    Args:
        path: The folder.
        config: A config file of yours. It is run only for the code that it defines.
        model: Your own model as a class or as `FILE.py:Class`, or a list of them. If the folder has
            trials of several versions of its code, those of this version are the ones in `trials`.
        superseded: Whether to include the trials of earlier code and data.
    """
    settings = {} if config is None else read_config(config)
    layers = [settings, *settings.get("variants", {}).values()]
    models = [] if model is None else list(_own_models(model))
    given = [
        (k, code) for k in KINDS.values() for s in layers for code in k.listed(s.get(k.setting))
    ]
    given += [(MODEL, one) for one in models]
    own = [(kind, code) for kind, one in given if callable(code := dereferenced(one, kind.noun))]
    stored = Results(path, superseded=True) if own else None
    code = recognised(own, stored.trials.values(), stored.manifest.code) if stored else {}
    run = Run(path, superseded, code)
    references = filter(None, map(split_reference, models))
    run.own_files = (*filter(None, [config]), *(file for file, _ in references))
    return run


def _own_models(given: Any) -> Iterator[Any]:
    """A text may hold several references between commas, as for a sweep."""
    for one in MODEL.listed(given):
        for model in parse_values(one) if isinstance(one, str) else [one]:
            if not (isinstance(model, type) or split_reference(model)):
                raise UserError(
                    f"Here --model takes your own model as FILE.py:Class, not {quoted(model)}. "
                    "A built-in model needs no such flag, and --trial chooses a trial."
                )
            yield model


def _require_no_choice(*choices: object) -> None:
    if any(choice is not None for choice in choices):
        raise UserError("Give either a trial, or horizon, target and trained_on to choose one.")


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr)
