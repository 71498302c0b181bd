"""The `forecast`, `backtest` and `export` commands."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tsjax.cli.options import Config, Folder, OwnModels, Text, option
from tsjax.cli.reading import with_read_options
from tsjax.errors import UserError
from tsjax.wording import printable

if TYPE_CHECKING:
    from tsjax.data import ReadOptions
    from tsjax.run import Run

_NOT_CSV = (".parquet", ".xlsx", ".xls", ".npz", ".npy", ".json", ".tsv", ".gz", ".zip", ".xz")

_which = partial(option, panel="Which model")

Horizon = Annotated[int | None, _which("Steps to forecast; by default the most trained.", "N")]
TrialId = Annotated[Text, _which("One trial instead of the chosen models.", "ID")]
Target = Annotated[Text, _which("The target, if the run has several.", "COLUMN")]
TrainedOn = Annotated[Text, _which("The data set, if the run has several.", "NAME")]
Floor = Annotated[
    Text, option("The least value; auto is 0 for data never below it.", "auto|none|VALUE")
]
Origin = Annotated[
    int | None,
    option("Without timestamps: steps from the first training row to the data's end.", "N"),
]
Plot = Annotated[Path | None, option("A picture to write: PNG, SVG or PDF.", "FILE")]
PlotChannel = Annotated[
    list[str] | None, option("A channel to draw (repeatable); else the first six.", "NAME")
]


def _destinations(
    run: "Run", out: Path | None, plot: Path | None, channels: list[str] | None, *inputs: object
) -> tuple[Path | None, Path | None]:
    """Where the CSV file and the picture go, checked before any work is done."""
    from tsjax.forecast.outputs import destination

    if out is not None:
        out = destination(out, run, [*inputs, plot])
        if out.suffix.lower() in _NOT_CSV:
            raise UserError(f"The forecast is written as CSV. Use --out {out.with_suffix('.csv')}.")
    if plot is not None:
        from tsjax.forecast.plot import picture_format

        plot = destination(plot, run, inputs)
        picture_format(plot)
    elif channels:
        raise UserError("--plot-channel chooses what --plot draws. Add --plot FILE.")
    return out, plot


@with_read_options
def forecast(
    folder: Folder,
    data: Annotated[Text, option("Recent rows; by default the run's data.", "FILE")] = None,
    out: Annotated[Path | None, option("The CSV file to write; else it prints.", "FILE")] = None,
    level: Annotated[Text, option("Intervals in percent, like 80,95.", "LEVELS")] = None,
    layout: Annotated[
        Text, option("A column for each series, or your id, time and value.", "wide|long")
    ] = None,
    origin: Origin = None,
    floor: Floor = None,
    plot: Plot = None,
    plot_channel: PlotChannel = None,
    horizon: Horizon = None,
    trial: TrialId = None,
    target: Target = None,
    trained_on: TrainedOn = None,
    config: Config = None,
    model: OwnModels = None,
    *,
    read: "ReadOptions",
) -> None:
    """Forecast the steps that follow your data, in its units."""
    from tsjax.data.safe_csv import write_csv
    from tsjax.forecast.choice import Choice
    from tsjax.forecast.predict import predict
    from tsjax.run import load
    from tsjax.terminal.forecast import as_text, extent

    run = load(folder, config, model)
    out, plot = _destinations(run, out, plot, plot_channel, data, *run.own_files)
    choice = Choice(horizon, trial, target, trained_on)
    result = predict(run, data, choice, level, origin, read, floor, layout)
    lines = list(result.notes)
    if plot is not None:
        from tsjax.forecast.plot import plot_forecast, save_plot

        save_plot(plot_forecast(result, plot_channel), plot)
        lines.append(f"Wrote {plot}.")
    if out is not None:
        write_csv(result.table, out)
        lines.append(f"Wrote {out}: {extent(result)}.")
    else:
        typer.echo(as_text(result))
    typer.echo("\n".join(map(printable, lines)), err=out is None)


@with_read_options
def backtest(
    folder: Folder,
    data: Annotated[Text, option("Rows to replay; by default the run's.", "FILE")] = None,
    out: Annotated[Path | None, option("A CSV file for every forecast.", "FILE")] = None,
    origins: Annotated[int | None, option("Only so many of the newest origins.", "N")] = None,
    step: Annotated[int | None, option("Rows between origins; by default a horizon.", "N")] = None,
    level: Annotated[str, option("Intervals in percent, like 80,95.", "LEVELS")] = "80",
    origin: Origin = None,
    floor: Floor = None,
    plot: Annotated[
        Path | None, option("The picture; by default backtest.png in the run folder.", "FILE")
    ] = None,
    plot_channel: PlotChannel = None,
    horizon: Horizon = None,
    trial: TrialId = None,
    target: Target = None,
    trained_on: TrainedOn = None,
    config: Config = None,
    model: OwnModels = None,
    *,
    read: "ReadOptions",
) -> None:
    """Replay forecasts from successive origins, and score them in your data's units."""
    from tsjax.data.safe_csv import write_csv
    from tsjax.forecast.backtest import backtest as replay
    from tsjax.forecast.choice import Choice
    from tsjax.forecast.plot import plot_backtest, save_plot
    from tsjax.run import load
    from tsjax.terminal.forecast import backtest_text

    run = load(folder, config, model)
    out, picture = _destinations(
        run, out, plot or run.path / "backtest.png", None, data, *run.own_files
    )
    assert picture is not None
    choice = Choice(horizon, trial, target, trained_on)
    result = replay(run, data, choice, level, origins, step, origin, read, floor)
    figure = plot_backtest(result, plot_channel)
    typer.echo(backtest_text(result))
    if out is not None:
        write_csv(result.table, out)
        typer.echo(printable(f"Wrote {out}."))
    save_plot(figure, picture)
    typer.echo(printable(f"Wrote {picture}."))


def export(
    folder: Folder,
    out: Annotated[Path, option("The file to write.", "FILE")],
    dtype: Annotated[
        Text, option("Of input and output; by default what the data needs.", "float32|float64")
    ] = None,
    floor: Floor = None,
    horizon: Horizon = None,
    trial: TrialId = None,
    target: Target = None,
    trained_on: TrainedOn = None,
    config: Config = None,
    model: OwnModels = None,
) -> None:
    """Write one file that forecasts with JAX alone, scaling included."""
    from tsjax.forecast.choice import Choice
    from tsjax.forecast.export import write_export
    from tsjax.forecast.outputs import destination
    from tsjax.run import load

    run = load(folder, config, model)
    choice = Choice(horizon, trial, target, trained_on)
    lines = write_export(run, destination(out, run, run.own_files), choice, dtype, floor)
    typer.echo("\n".join(map(printable, lines)))
