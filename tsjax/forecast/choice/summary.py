"""What a portfolio chose and how it did, in words and in the user's units."""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from tsjax.analysis.by_series import worst_first
from tsjax.data import Split
from tsjax.errors import UserError
from tsjax.forecast.choice.portfolio import Portfolio, is_portfolio, selected
from tsjax.forecast.choice.refit import no_refit_warning, to_refit, wants_refit, without_twin
from tsjax.forecast.choice.selection import lost_members, unfinished_members
from tsjax.spec.recipes.portfolio import NAIVE, caveats, pooled_caveats
from tsjax.spec.trial import Trial
from tsjax.store.results import Results
from tsjax.wording import figure, quoted

SPLIT_NAMES = {"val": "validation", "test": "test"}


def caveats_of(results: Results, trials: Sequence[Trial]) -> list[str]:
    """What the shortness of the series has cost these trials of one problem."""
    dataset, periods = results.dataset(trials[0]), {p for t in trials for p in t.periods}
    if dataset.pool:
        return list(pooled_caveats(dataset.pool, trials[0].horizon))
    if dataset.splits.has("test") and not is_portfolio(trials):
        return []
    return list(caveats(dataset, trials[0].horizon, periods))


def losses(results: Results, trial: Trial) -> Iterator[str]:
    """Warnings of what the forecasts of this trial's problem lack, for a table or a page."""
    yield from lost_members(results, rivals := results.rivals(trial))
    yield from unfinished_members(results, rivals)
    if wants_refit(results, trial) and all(rival.id in results.records for rival in rivals):
        with contextlib.suppress(UserError):  # A user's model may be unknown here.
            selection = selected(results, rivals)
            if selection and (lacking := without_twin(results, to_refit(results, selection))):
                yield no_refit_warning(lacking)


def choice(results: Results, portfolio: Portfolio) -> str:
    """What the forecast is, and whether it has learned from all rows."""
    wanted = to_refit(results, portfolio) if wants_refit(results, portfolio.trial) else []
    is_refitted = wanted and not without_twin(results, wanted)
    again = f", fitted again on all {len(portfolio.dataset.values):,} rows" if is_refitted else ""
    return f"The forecast is {portfolio.shares}{again}."


def scored_on(portfolio: Portfolio) -> Split:
    return "test" if portfolio.sums["test"][2].any() else "val"


def by_channel(portfolio: Portfolio) -> pd.DataFrame | None:
    """Its MAE and seasonal naive's in each channel's units, and the member that weighs most."""
    mae = portfolio.mae(scored_on(portfolio))
    if NAIVE not in portfolio.models or np.isnan(mae).all():
        return None
    naive = mae[portfolio.models.index(NAIVE)]
    columns = {"mae": mae[-1], "naive_mae": naive}
    columns["ratio"] = mae[-1] / np.where(naive > 0, naive, np.nan)
    columns["leader"] = np.array(portfolio.models)[portfolio.output_weights.argmax(0)]
    return pd.DataFrame(columns, portfolio.channels)


def by_series(portfolio: Portfolio) -> pd.DataFrame | None:
    """A table like that of `tsjax.analysis.by_series`, or None unless the series are pooled."""
    if not portfolio.dataset.pool or (table := by_channel(portfolio)) is None:
        return None
    columns = {"mase": table["mae"], "naive_mase": table["naive_mae"]}
    scores = pd.DataFrame(columns).div(portfolio.scales, axis="index").assign(mae=table["mae"])
    rows = portfolio.dataset.series.spans.lengths.repeat(portfolio.weights.shape[1])
    return worst_first(scores.assign(rows=rows).rename_axis("series"))


def ratio(table: pd.DataFrame) -> float:
    """The median channel's, so that most lie on its side of 1. NaN if naive made no error."""
    return math.exp(_log_ratios(table).median())


def _log_ratios(table: pd.DataFrame) -> pd.Series:
    return table["ratio"].clip(lower=1e-9).transform(np.log)


def change(ratio: float) -> str:
    return f"{abs(ratio - 1):.0%} {'below' if ratio <= 1 else 'above'}"


def verdict(portfolio: Portfolio) -> Iterator[str]:
    """How it compares with seasonal naive."""
    if (table := by_channel(portfolio)) is None:
        return
    period = portfolio.groups[portfolio.models.index(NAIVE)][0].period or 1
    naive = f"seasonal naive (period {period})" if period > 1 else "the last value"
    split, typical = SPLIT_NAMES[scored_on(portfolio)], ratio(table)
    if len(table) == 1:
        mae, other = (figure(table[name].item()) for name in ("mae", "naive_mae"))
        gap = "beside" if math.isnan(typical) else change(typical)
        yield (
            f"In the units of {quoted(table.index[0])}, its {split} MAE is {mae}, {gap} the "
            f"{other} of {naive}."
        )
    elif not math.isnan(typical):
        kind, count = portfolio.dataset.series.noun, table["ratio"].count()
        where = " in which that makes any error" if count < table["mae"].count() else ""
        yield (
            f"Its {split} MAE is {change(typical)} that of {naive} for the typical {kind}, and "
            f"lower for {(table['ratio'] < 1).sum():,} of the {count:,}{where}."
        )
    if typical > 1:
        yield f"Warning: on the {split} rows the combination is not better than {naive}."
    elif _log_ratios(table).mean() > 0:
        yield (
            "Warning: where it is higher, it loses more than it gains elsewhere. The worst is "
            f"{quoted(table['ratio'].idxmax())}, at {table['ratio'].max():,.1f} times that MAE."
        )
