"""The `table` command."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tsjax.cli.options import Config, OwnModels, Text, option
from tsjax.wording import printable


def table(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Run folders.")],
    out: Annotated[
        Path | None, option("A .tex, .md or .csv file. Without it, Markdown is printed.", "FILE")
    ] = None,
    published: Annotated[
        bool, option("Add the papers' figures, marked as reported.", flag="--published")
    ] = False,
    std: Annotated[bool, option("Add the deviation over the seeds.", flag="--std")] = False,
    by: Annotated[
        Text, option("A column for each value of these settings, such as variant.", "A,B")
    ] = None,
    only: Annotated[Text, option("Only these models, in this order.", "A,B")] = None,
    data: Annotated[Text, option("Only these data sets, in this order.", "A,B")] = None,
    horizon: Annotated[Text, option("Only these horizons.", "A,B")] = None,
    digits: Annotated[int, option("Decimals of the errors.", "N")] = 3,
    ablation: Annotated[
        Text, option("Make an ablation table, measured from the row of this name.", "ROW")
    ] = None,
    costs: Annotated[
        bool, option("Make a table of parameters, MACs and time.", flag="--costs")
    ] = False,
    measure: Annotated[
        bool, option("Add the forecasts' time and memory to the costs.", flag="--measure")
    ] = False,
    config: Config = None,
    model: OwnModels = None,
) -> None:
    """Write the table for a paper: each model's test errors at its best on validation."""
    from tsjax.analysis.findings import remarks
    from tsjax.report.paper import paper_table
    from tsjax.run import load

    made = paper_table(
        [load(folder, config, model) for folder in folders],
        out,
        published=published,
        std=std,
        by=by,
        only=only,
        data=data,
        horizon=horizon,
        digits=digits,
        ablation=ablation,
        costs=costs,
        measure=measure,
    )
    for remark in remarks(made.results):
        print(remark, file=sys.stderr)
    print(made.markdown() if out is None else printable(f"Wrote {out}.") + "\n", end="")
