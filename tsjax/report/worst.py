"""The pooled series that a model forecasts worst."""

import pandas as pd

from tsjax.report.markup import Cell, Table
from tsjax.wording import figure, printable

SHOWN = 10
_HEADINGS = {"mase": "MASE", "naive_mase": "Seasonal naive's", "mae": "MAE in its units"}


def worst_series(table: pd.DataFrame, split: str = "test") -> Table:
    """From a table like that of `tsjax.analysis.by_series`."""
    names = [name for name in _HEADINGS if name in table]
    rows = [
        [
            Cell(printable(label)),
            *(Cell(figure(own[n])) for n in names),
            Cell(f"{own['rows']:,.0f}"),
        ]
        for label, own in table[:SHOWN].iterrows()
    ]
    part = f"The {SHOWN} worst of {len(table):,} series" if len(table) > SHOWN else "The series"
    caption = (
        f"{part} on the {split} rows, the worst first. A MASE is the MAE divided by the series' "
        "mean change over a season in its training rows. run.series() has them all."
    )
    header = ["Series", *(_HEADINGS[name] for name in names), "Rows"]
    return Table(caption, header, rows, frozenset(range(1, len(header))))
