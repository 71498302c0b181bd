"""A table's columns that are known in advance, and a hint where some seem to be."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tsjax.data.known import Known
from tsjax.data.panel import Panel, Whole
from tsjax.data.read.early_rows import EarlyRows
from tsjax.data.read.repairs import blank_sentinels
from tsjax.data.read.spelling.numbers import Numbers
from tsjax.data.read.tables.channels import read_input
from tsjax.data.read.tables.long import Ids
from tsjax.data.read.tables.raw import Mask, Table, Values, as_text
from tsjax.data.read.times.placement import Placement
from tsjax.errors import UserError
from tsjax.wording import counted, listed, quoted

# Among more columns than this, one that ends early is a sensor that has failed.
_MOST_HINTED = 40


def read_known(
    table: Table,
    columns: dict[str, Numbers],
    terms: tuple[str, ...],
    series: Whole,
    grid: Placement,
    early: EarlyRows,
) -> Known:
    """`series` numbers the joint series of each row, which must agree on their inputs."""
    placed, categories = np.full((grid.length, len(columns)), np.nan), []
    for place, name in enumerate(columns):
        values, labels = read_input(table, name, columns[name], early.untested)
        if labels is None:
            values = values.copy()
            blank_sentinels(table, values[:, None], [name], grid, early.training)
        by_step = pd.Series(values).groupby([grid.rows, series])
        across = (by_step.mean() if labels is None else by_step.last()).groupby(level=0)
        if (differs := across.max() > across.min()).any():
            time = grid.label(int(differs.idxmax()))
            raise UserError(
                f"{quoted(name)} differs between the series at {time}, but joint series share "
                "their inputs. Pass --series pooled."
            )
        placed[across.max().index, place] = across.max()
        categories.append(labels)
        if labels is not None:
            table.note(f"Read {quoted(name)} as the categories {listed(labels)}.")
    panel = grid.panel or Panel.single(grid.length)
    return Known(tuple(columns), tuple(categories), placed, panel, terms)


def hints(
    table: Table, values: dict[str, Values], others: list[str], ids: Ids, grid: Placement
) -> Iterator[str]:
    """For the first column of `values` whose last rows are empty where `others` are filled."""
    for name, column in values.items() if len(others) <= _MOST_HINTED else ():
        seen = ~np.isnan(column)
        spans = Panel.around(ids.labels, ids.codes[seen], grid.rows[seen])
        after = (grid.rows >= spans.ends[ids.codes]) & (spans.lengths[ids.codes] > 0)
        if not after.any():
            continue

        def runs_on(other: str, after: Mask = after) -> bool:
            if table.frame[other].groupby(ids.codes).nunique(dropna=False).max() < 2:
                return False  # What never changes has no effect to learn.
            if other in values:
                return not np.isnan(values[other][after]).any()
            return pc.all(pc.not_equal(as_text(table.frame[other][after]), "")).as_py()

        if longer := list(filter(runs_on, others)):
            yield (
                f"{listed(longer)} {'goes' if len(longer) == 1 else 'go'} on for "
                f"{counted(after.sum(), 'row')} after the last value of {quoted(name)}. If "
                "known in advance, name such columns in --future to use those rows."
            )
            return
