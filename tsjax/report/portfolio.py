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
_CAPTION = (
    "The weights come from the validation rows. All errors are those of the models before any "
    "refit."
)


@dataclasses.dataclass(frozen=True)
class Combined:
    problem: Problem
    portfolio: Portfolio

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        rivals = problem.results.rivals(problem.first)
        portfolio = readable_portfolio(problem.results, rivals)
        return cls(problem, portfolio) if portfolio else None

    @property
    def split(self) -> str:
        return summary.SPLIT_NAMES[summary.scored_on(self.portfolio)]

    @property
    def ratio(self) -> float:
        """The portfolio's MAE divided by seasonal naive's, or NaN if there is none."""
        table = summary.by_channel(self.portfolio)
        return math.nan if table is None else summary.ratio(table)

    def sentences(self) -> list[str]:
        choice = summary.choice(self.problem.results, self.portfolio)
        return [printable(line) for line in (choice, *summary.verdict(self.portfolio))]

    def tables(self) -> list[Table]:
        portfolio, table = self.portfolio, summary.by_channel(self.portfolio)
        if table is None:
            return []
        if (series := summary.by_series(portfolio)) is not None:
            sums = (portfolio.sums[split].sum(-1) for split in ("val", "test"))
            mases = [absolute / np.where(count, count, np.nan) for _, absolute, count in sums]
            return [self._members(_CAPTION, "MASE", mases), worst_series(series, self.split)]
        if len(table) == 1:
            maes = [portfolio.mae(split)[:, 0] for split in ("val", "test")]
            caption = f"In the units of {printable(table.index[0])}. {_CAPTION}"
            return [self._members(caption, "MAE", maes, by_weight=True)]
        rows = [
            [printable(name), figure(mae), figure(naive), *(f"{w:.0%}" for w in weights)]
            for (name, mae, naive, *_), weights in zip(
                table[:_MOST_CHANNELS].itertuples(), portfolio.output_weights.T, strict=False
            )
        ]
        header = ["Channel", f"{self.split.capitalize()} MAE", "Seasonal naive's"]
        header += [printable(name) for name in portfolio.models]
        caption = f"Errors in each channel's units, and then each model's weight. {_CAPTION}"
        if more := len(table) - len(rows):
            caption += f" run.portfolio() has the other {counted(more, 'channel')}."
        return [Table.of_figures(caption, header, rows)]

    def _members(
        self, caption: str, metric: str, errors: list[np.ndarray], by_weight: bool = False
    ) -> Table:
        """Show the validation and test `errors` of the combination, then those of its members."""
        settings = "model", "period", "extra_periods", "lookback"
        names = [*(describe(group[0], settings) for group in self.portfolio.groups), PORTFOLIO]
        weights = np.append(self.portfolio.weights.mean(1), 1)
        is_combination = np.arange(len(names)) == len(names) - 1
        order = np.argsort(-weights - is_combination) if by_weight else range(-1, len(names) - 1)
        rows = [
            [names[i], f"{weights[i]:.0%}", *(figure(split[i]) for split in errors)] for i in order
        ]
        header = ["Model", "Weight", f"Validation {metric}", f"Test {metric}"]
        return Table.of_figures(caption, header, rows)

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
    if len(combined) > 1:
        wins = sum(each.ratio < 1 for each in combined)
        return f"The portfolio beats seasonal naive in {wins} of {len(combined)} problems"
    (only,) = combined
    if math.isnan(only.ratio):
        return printable(f"The forecast is {only.portfolio.shares}")
    noun, change = only.portfolio.dataset.series.noun, summary.change(only.ratio)
    which = f" for the typical {noun}" if len(only.portfolio.channels) > 1 else ""
    return f"The portfolio's {only.split} MAE is {change} seasonal naive's{which}"
