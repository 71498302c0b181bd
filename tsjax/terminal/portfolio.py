"""A portfolio's part of the table that closes a sweep."""

import math
from collections.abc import Iterator

import pandas as pd

from tsjax.analysis.problems import WHERE
from tsjax.forecast import summary
from tsjax.forecast.portfolio import Portfolio
from tsjax.spec.naming import shown_scores, value_text
from tsjax.spec.trial import PORTFOLIO, Trial
from tsjax.store.results import SCORES, Results
from tsjax.terminal.table import aligned
from tsjax.wording import figure, mean_std, printable

_MOST_CHANNELS, _WORST_SERIES = 12, 5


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
    if portfolio.dataset.pool:
        yield from _worst(portfolio)
        return
    table = summary.by_channel(portfolio)
    if table is None or len(table) == 1:
        return
    shown, split = table[:_MOST_CHANNELS], summary.SPLIT_NAMES[summary.scored_on(portfolio)]
    cells = {
        "channel": shown.index.map(printable),
        f"{split} MAE in its units": shown["mae"].map(figure),
        "seasonal naive's": shown["naive_mae"].map(figure),
        "most weight": shown["leader"].map(printable),
    }
    yield from ("", *aligned(pd.DataFrame(cells)))
    if len(table) > len(shown):
        yield f"run.portfolio() has the other {len(table) - len(shown):,} channels."
    yield ""


def _worst(portfolio: Portfolio) -> Iterator[str]:
    table = summary.by_series(portfolio)
    if table is None or len(table) == 1:
        return
    shown, split = table[:_WORST_SERIES], summary.SPLIT_NAMES[summary.scored_on(portfolio)]
    cells = {
        "worst series" if len(table) > len(shown) else "series": shown.index.map(printable),
        f"{split} MASE": shown["mase"].map(figure),
        "seasonal naive's": shown["naive_mase"].map(figure),
        "MAE in its units": shown["mae"].map(figure),
    }
    yield from ("", *aligned(pd.DataFrame(cells)))
    if len(table) > len(shown):
        yield f"run.series() has the other {len(table) - len(shown):,} series."
    yield ""
