"""The `report` and `evaluate` commands."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from tsjax.cli.options import Config, Folder, OwnModels, Text, option
from tsjax.errors import UserError
from tsjax.wording import printable

_file = partial(option, metavar="FILE")
_levels = partial(option, metavar="A,B|none")


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Run folders.")],
    out: Annotated[Path | None, _file("The page; report.html in the first DIR by default.")] = None,
    markdown: Annotated[Path | None, _file("Also write the tables as Markdown.")] = None,
    latex: Annotated[Path | None, _file("Also write the tables as LaTeX (booktabs).")] = None,
    plots: Annotated[
        int, typer.Option(metavar="N", min=0, help="Data sets and horizons that get plots.")
    ] = 3,
    measure: Annotated[
        bool, option("Also measure the forecasts' time and memory.", flag="--measure")
    ] = False,
    superseded: Annotated[
        bool, option("Also show the trials of earlier code and data.", flag="--superseded")
    ] = False,
    config: Config = None,
    model: OwnModels = None,
) -> None:
    """Write one HTML page on a run, or on several together."""
    from tsjax.analysis.merged import merge
    from tsjax.forecast.choice.summary import losses
    from tsjax.report import page, tables
    from tsjax.run import load

    exports = [(markdown, tables.markdown), (latex, tables.latex)]
    runs = [load(folder, config, model, superseded) for folder in folders]
    named = [path for path in (out, markdown, latex) if path]
    if len({path.resolve() for path in named}) < len(named):
        raise UserError("Give --out, --markdown and --latex each a file of its own.")
    for path in named:
        page.check_destination(path, runs)
    for line in (x for run in runs for rivals in run.problems() for x in losses(run, rivals[0])):
        print(printable(line), file=sys.stderr)
    print(printable(f"Wrote {page.write_report(runs, out, plotted=plots, measured=measure)}."))
    for destination, form in exports:
        if destination:
            page.write_text(destination, form(merge(runs)))
            print(printable(f"Wrote {destination}."))


def evaluate(
    folder: Folder,
    noise: Annotated[Text, _levels("Stds of Gaussian noise. Default: 0.2,0.4,0.6,0.8,1.")] = None,
    missing: Annotated[
        Text, _levels("Shares of the inputs set to the mean. Default: 0.1,0.3,0.5,0.7.")
    ] = None,
    shuffle: Annotated[
        Text, _levels("Shares of the history shuffled. Default: 0.25,0.5,1.")
    ] = None,
    best: Annotated[int | None, option("Only the N best settings on validation.", "N")] = None,
    seed: Annotated[int, option("Of the disturbances.", "N")] = 0,
    config: Config = None,
    model: OwnModels = None,
) -> None:
    """Score the stored models again, also on noisy, missing and shuffled inputs."""
    from tsjax.analysis import robustness
    from tsjax.report.page import write_report
    from tsjax.run import load
    from tsjax.terminal.robustness import summary

    given = {"noise": noise, "missing": missing, "shuffle": shuffle}
    levels = {name: _numbers(name, text) for name, text in given.items() if text is not None}
    run = load(folder, config, model)
    scores = robustness.evaluate(
        run, best=best, seed=seed, progress=lambda line: print(line, file=sys.stderr), **levels
    )
    print(summary(run, scores))
    print(printable(f"Wrote {run.path / robustness.FILE} and {write_report([run])}."))


def _numbers(name: str, text: str) -> list[float]:
    try:
        return [] if text.strip() == "none" else [float(part) for part in text.split(",")]
    except ValueError:
        raise UserError(f"--{name} takes numbers like 0.1,0.5 or 'none', not {text!r}.") from None
