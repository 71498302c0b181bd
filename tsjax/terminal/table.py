"""Cells of text as aligned columns."""

import io

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def aligned(cells: pd.DataFrame) -> list[str]:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in cells:
        grid.add_column(Text(str(name)), no_wrap=True)
    for row in cells.itertuples(index=False):
        grid.add_row(*map(Text, row))
    # Wide enough for any table: a cut-off number is worse than a long line.
    buffer = io.StringIO()
    console = Console(file=buffer, width=10_000, force_jupyter=False, color_system=None)
    console.print(grid)
    return [line.rstrip() for line in buffer.getvalue().splitlines()]
