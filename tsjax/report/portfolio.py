"""A portfolio's part of the page: what it chose, and how it did in the user's units."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from matplotlib.figure import Figure

from tsjax.analysis.problems import Problem
from tsjax.data import Series
from tsjax.forecast.choice import Choice, summary
from tsjax.forecast.choice.portfolio import Portfolio, readable_portfolio
from tsjax.report.markup import Cell, Table
from tsjax.report.worst import worst_series
from tsjax.spec.naming import describe
from tsjax.spec.trial import PORTFOLIO
from tsjax.wording import counted, figure, printable

_MOST_CHANNELS = 40
_PLOTTED_ORIGINS, _PLOTTED_CHANNELS = 8, 3


@dataclasses.dataclass(frozen=True)
class Combined:
    problem: Problem
    portfolio: Portfolio

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        rivals = problem.results.rivals(problem.groups[0].first)
        portfolio = readable_portfolio(problem.results, rivals)
        return cls(problem, portfolio) if portfolio else None

    @property
    def split(self) -> str:
        return summary.SPLIT_NAMES[summary.scored_on(self.portfolio)]

    @property
    def ratio(self) -> float:
        """Of its MAE to seasonal naive's. NaN if there is none."""
        table = summary.by_channel(self.portfolio)
        return math.nan if table is None else summary.ratio(table)

    @property
    def headline(self) -> str:
        if math.isnan(self.ratio):
            return printable(f"The forecast is {self.portfolio.shares}")
        return f"The portfolio's {self.split} MAE is {summary.change(self.ratio)} seasonal naive's"

    def sentences(self) -> list[str]:
        made = summary.choice(self.problem.results, self.portfolio)
        return [printable(line) for line in (made, *summary.verdict(self.portfolio))]

    def tables(self) -> list[Table]:
        portfolio, table = self.portfolio, summary.by_channel(self.portfolio)
        if table is None:
            return []
        caption = (
            "The weights come from the validation rows. All errors are those of the models before "
            "any refit."
        )
        if (series := summary.by_series(portfolio)) is not None:
            return [self._members(caption), worst_series(series, self.split)]
        if len(table) == 1:
            maes = [portfolio.mae(split)[:, 0] for split in ("val", "test")]
            names = [
                describe(g[0], ("model", "period", "extra_periods", "lookback"))
                for g in portfolio.groups
            ]
            weights = np.append(portfolio.weights[:, 0], 1)
            rows = [
                [[*names, PORTFOLIO][i], f"{weights[i]:.0%}", *(figure(mae[i]) for mae in maes)]
                for i in np.argsort(-weights - (np.arange(len(weights)) == len(names)))
            ]
            header = ["Model", "Weight", "Validation MAE", "Test MAE"]
            caption = f"In the units of {printable(table.index[0])}. {caption}"
        else:
            rows = [
                [str(name), figure(mae), figure(naive), *(f"{w:.0%}" for w in weights)]
                for (name, mae, naive, *_), weights in zip(
                    table[:_MOST_CHANNELS].itertuples(), portfolio.output_weights.T, strict=False
                )
            ]
            header = ["Channel", f"{self.split.capitalize()} MAE", "Seasonal naive's"]
            header += [printable(name) for name in portfolio.models]
            caption = f"Errors in each channel's units, and then each model's weight. {caption}"
            if more := len(table) - len(rows):
                caption += f" run.portfolio() has the other {counted(more, 'channel')}."
        cells = [[Cell(printable(text)) for text in row] for row in rows]
        return [Table(caption, header, cells, frozenset(range(1, len(header))))]

    def _members(self, caption: str) -> Table:
        """Of pooled series, with the combination first."""
        portfolio = self.portfolio
        settings = "model", "period", "extra_periods", "lookback"
        names = [*(describe(group[0], settings) for group in portfolio.groups), PORTFOLIO]
        weights = np.append(portfolio.weights.mean(1), 1)
        sums = (portfolio.sums[split].sum(-1) for split in ("val", "test"))
        errors = [absolute / np.where(count, count, np.nan) for _, absolute, count in sums]
        rows = [
            [Cell(names[i]), Cell(f"{weights[i]:.0%}"), *(Cell(figure(e[i])) for e in errors)]
            for i in (-1, *range(len(names) - 1))
        ]
        header = ["Model", "Weight", "Validation MASE", "Test MASE"]
        return Table(caption, header, rows, frozenset({1, 2, 3}))

    def picture(self) -> Figure:
        """The newest forecasts that can be checked, or else the one of the future."""
        from tsjax.forecast.backtest import backtest
        from tsjax.forecast.plot import plot_backtest, plot_forecast
        from tsjax.forecast.predict import predict

        problem, shown = self.problem, self.portfolio.channels[:_PLOTTED_CHANNELS]
        title = f"Forecasts of the newest {self.split} rows"
        data = None
        if (series := summary.by_series(self.portfolio)) is not None:
            shown = list(series.index[[0, len(series) // 2, -1]])
            title += ": the worst, the median and the best series" * (len(series) > 2)
            data = _only(self.portfolio, shown)
        choice = Choice(problem.horizon, None, problem.target, problem.data)
        if self.portfolio.dataset.splits.has("val"):
            replayed = backtest(problem.results, data, choice, origins=_PLOTTED_ORIGINS)
            drawn = plot_backtest(replayed, [n for n in shown if n in replayed.scores.index])
        else:
            title = "The forecast"
            drawn = plot_forecast(predict(problem.results, None, choice, 80), shown)
        drawn.suptitle(title, x=0.01, ha="left", size=10.5, weight="bold")
        return drawn


def _only(portfolio: Portfolio, outputs: list[str]) -> Series:
    """The pooled series that have these outputs."""
    series, channels = portfolio.dataset.series, portfolio.weights.shape[1]
    codes = np.unique([portfolio.channels.index(name) // channels for name in outputs])
    return series.on(series.spans.only(codes))


def overview(combined: Sequence[Combined]) -> Table:
    rows = [
        [
            Cell(each.problem.title),
            Cell(printable(each.portfolio.shares.removeprefix("the weighted mean of "))),
            Cell("-" if math.isnan(each.ratio) else summary.change(each.ratio), note=each.split),
        ]
        for each in combined
    ]
    caption = "What each forecast combines. The tables below show the models alone."
    return Table(caption, ["Problem", "Portfolio", "MAE against seasonal naive's"], rows)


def headline(combined: Sequence[Combined]) -> str:
    if len(combined) == 1:
        return combined[0].headline
    wins = sum(each.ratio < 1 for each in combined)
    return f"The portfolio beats seasonal naive in {wins} of {len(combined)} problems"
