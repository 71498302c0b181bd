"""The pooled series that a model forecasts worst."""

import pandas as pd

from tsjax.report.markup import Table
from tsjax.wording import figure, printable

SHOWN = 10
_HEADINGS = {"mase": "MASE", "naive_mase": "Seasonal naive's", "mae": "MAE in its units"}


def worst_series(table: pd.DataFrame, split: str = "test") -> Table:
    """Show the first rows of a table like that of `tsjax.analysis.by_series`."""
    names = [name for name in _HEADINGS if name in table]
    rows = [
        [printable(label), *(figure(scores[name]) for name in names), f"{scores['rows']:,.0f}"]
        for label, scores in table[:SHOWN].iterrows()
    ]
    part = f"The {SHOWN} worst of {len(table):,} series" if len(table) > SHOWN else "The series"
    caption = (
        f"{part} on the {split} rows, the worst first. A MASE is the MAE divided by the series' "
        "mean change over a season in its training rows. run.series() has them all."
    )
    header = ["Series", *(_HEADINGS[name] for name in names), "Rows"]
    return Table.of_figures(caption, header, rows)
