"""A portfolio's part of the table that closes a sweep."""

import math
from collections.abc import Iterator

from tsjax.analysis.problems import WHERE
from tsjax.forecast.choice import summary
from tsjax.forecast.choice.portfolio import Portfolio
from tsjax.spec.naming import shown_scores, value_text
from tsjax.spec.trial import PORTFOLIO, Trial
from tsjax.store.results import SCORES, Results
from tsjax.terminal.table import aligned
from tsjax.wording import figure, mean_std, printable

_MOST_CHANNELS, _WORST_SERIES = 12, 5
_NAIVE = "seasonal naive's"


def first_row(results: Results, portfolio: Portfolio) -> dict[str, str]:
    """The combination, with the columns of its members' rows in their order."""
    cells = dict.fromkeys((*results.varying, "seeds"), "-") | {"model": PORTFOLIO}
    for name in cells.keys() & WHERE:
        cells[name] = value_text(portfolio.trial[name])
    scores = dict(zip(SCORES, (*portfolio.scores("val"), *portfolio.scores("test")), strict=True))
    shown = shown_scores(portfolio.trial)
    return cells | {heading: mean_std(scores[name], math.nan) for name, heading in shown.items()}


def weight(portfolio: Portfolio, trial: Trial) -> dict[str, str]:
    groups = [group[0].group for group in portfolio.groups]
    if trial.group not in groups:
        return {}
    return {"weight": f"{portfolio.weights[groups.index(trial.group)].mean():.0%}"}


def lines(results: Results, portfolio: Portfolio, prefix: str) -> Iterator[str]:
    for sentence in (summary.choice(results, portfolio), *summary.verdict(portfolio)):
        yield printable(prefix + sentence)
    split = summary.SPLIT_NAMES[summary.scored_on(portfolio)]
    if (table := summary.by_series(portfolio)) is not None:
        first, most = "worst series" if len(table) > _WORST_SERIES else "series", _WORST_SERIES
        headings = {"mase": f"{split} MASE", "naive_mase": _NAIVE, "mae": "MAE in its units"}
        rest = f"run.series() has the other {len(table) - most:,} series."
    elif (table := summary.by_channel(portfolio)) is not None:
        first, most = "channel", _MOST_CHANNELS
        mae = f"{split} MAE in its units"
        headings = {"mae": mae, "naive_mae": _NAIVE, "leader": "most weight"}
        rest = f"run.portfolio() has the other {len(table) - most:,} channels."
    if table is not None and len(table) > 1:
        cells = table[:most][list(headings)].rename(columns=headings).reset_index(names=first)
        cells = cells.map(lambda cell: printable(cell) if isinstance(cell, str) else figure(cell))
        yield from ("", *aligned(cells), *[rest] * (len(table) > most), "")
