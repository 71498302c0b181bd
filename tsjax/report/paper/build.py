"""From run folders and a user's options to one table."""

import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from tsjax.analysis.merged import merge
from tsjax.analysis.scoreboard import Scoreboard, scoreboard
from tsjax.errors import UserError, unknown
from tsjax.report.paper.ablation import ablated_settings, ablation_table
from tsjax.report.paper.costs import costs_table
from tsjax.report.paper.errors import errors_table
from tsjax.report.paper.forms import PaperTable
from tsjax.store.results import Results
from tsjax.wording import quoted

Names = str | Sequence[str] | None
Source = Results | str | Path
_MOST_DIGITS = 8


def paper_table(
    runs: Source | Sequence[Source],
    out: str | Path | None = None,
    *,
    published: bool = False,
    std: bool = False,
    by: Names = None,
    only: Names = None,
    data: Names = None,
    horizon: int | str | Sequence[int] | None = None,
    digits: int = 3,
    ablation: str | None = None,
    costs: bool = False,
    measure: bool = False,
) -> PaperTable:
    """Make the table of test errors for a paper, in which validation chooses each cell's settings.

    Args:
        runs: A run or its folder, or several, which are read as one.
        out: A .tex, .md or .csv file to write.
        published: Add the figures that the papers print, marked as reported.
        std: Add the standard deviation over the seeds.
        by: Settings, such as "variant", for each value of which a model gets a column.
        only: The models to show, in this order.
        data: The data sets to show, in this order.
        horizon: The horizons to show.
        digits: The decimals that errors are printed and compared with.
        ablation: Make an ablation table instead, measured from the row of this name.
        costs: Make a table of parameters, MACs and training time instead.
        measure: Add to the costs each forecast's time and memory on this machine.
    """
    if sum([published, ablation is not None, costs]) > 1:
        raise UserError("--published, --ablation and --costs each make a table. Give one of them.")
    if measure and not costs:
        raise UserError("--measure adds to the table of costs. Give --costs too.")
    if std and costs:
        raise UserError("The table of costs has no deviations. Leave out --std or --costs.")
    if type(digits) is not int or not 1 <= digits <= _MOST_DIGITS:
        raise UserError(f"--digits takes a number from 1 to {_MOST_DIGITS}, not {quoted(digits)}.")
    given = [runs] if isinstance(runs, Results | str | os.PathLike) else runs
    results = merge([run if isinstance(run, Results) else Results(run) for run in given])
    settings = _listed(by) or (ablated_settings(results) if ablation is not None else [])
    board = scoreboard(results, settings)
    board = _selected(board, only, data, horizon, published)
    if costs:
        table = costs_table(board, measure)
    elif ablation is not None:
        table = ablation_table(board, ablation, std, digits)
    else:
        table = errors_table(board, std, digits)
    if out is not None:
        table.write(out)
    return table


def _selected(
    board: Scoreboard, only: Names, data: Names, horizon: object, published: bool
) -> Scoreboard:
    """Keep the rows and models that were asked for, and add the papers' figures for them."""
    names = _among("data set", data, (trial.data for trial in board.rows.values()))
    rows = [row for name in names for row, trial in board.rows.items() if trial.data == name]
    horizons = _among("horizon", horizon, (str(row.horizon) for row in rows))
    kept = board.narrowed((row for row in rows if str(row.horizon) in horizons), board.columns)
    elsewhere = [c for c in board.columns if board.chosen(column=c) and not kept.chosen(column=c)]
    board = kept.narrowed(kept.rows, (c for c in board.columns if c not in elsewhere))
    known = (board.with_reported() if published else board).columns
    models = _among("model", only, (column.model for column in known))
    # The figures come after the choice of models, whose look-backs decide which of them compete.
    board = board.narrowed(board.rows, (c for c in board.columns if c.model in models))
    if not board.chosen():
        raise UserError(
            f"No trial for this table is done in {board.results.path}. Repeat the sweep to finish "
            "it" + (", or name a model that was run in --only." if only else ".")
        )
    if published:
        board, measured = board.with_reported(), board.columns
        if board.columns == measured:
            raise UserError(
                "The papers have no figure for these rows. Theirs are of a benchmark that is given "
                "by name, with its usual split and horizons and no target. Leave out --published."
            )
    if not only:
        return board
    return board.narrowed(board.rows, (c for m in models for c in board.columns if c.model == m))


def _among(kind: str, given: object, offered: Iterable[str]) -> list[str]:
    """Check the names that were given. If there are none, all that are offered are meant."""
    known = list(dict.fromkeys(offered))
    names = _listed(given, known)
    for name in names:
        if name not in known:
            raise unknown(kind, name, known)
    return names or known


def _listed(given: object, whole: Collection[str] = ()) -> list[str]:
    """Read one name or several. A text is split at its commas, unless it is among `whole`."""
    if isinstance(given, str):
        given = [given] if given in whole else [part.strip() for part in given.split(",")]
    values = given if isinstance(given, Iterable) else [] if given is None else [given]
    return list(dict.fromkeys(map(str, values)))
