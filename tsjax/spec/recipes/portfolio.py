"""The portfolio: the models that a sweep runs on a user's data when it names none."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from tsjax.data import Dataset, Splits
from tsjax.data.pool import Pool
from tsjax.data.splitting import roomy_splits
from tsjax.data.usual import usual_seasons
from tsjax.errors import UserError
from tsjax.models import SOURCES
from tsjax.spec.config import positive_whole
from tsjax.spec.recipes.shapes import PooledShape
from tsjax.spec.resolve import Data
from tsjax.spec.settings import Settings
from tsjax.spec.trial import MOST_MAPS, PORTFOLIO, Trial
from tsjax.wording import counted

NAIVE = "seasonal_naive"
"""The member that the combination is measured against."""
FIRST_WEIGHTS = {"theta": 0.5, NAIVE: 0.25, "last_value": 0.25}
"""Before any evidence, beside 1 for every other model."""
# Any other setting is one of TQNet's.
_SHARED = {
    *("data", "horizon", "seed", "target", "period", "extra_periods", "lookback", "precision"),
    *("calendar_terms", "follows_drift"),
}
_LEAST_ROWS = 4
# With so many training rows, models can be told apart even if the usual season does not fit twice.
_ROWS_WITHOUT_SEASON = 48
# TQNet joins from so many training windows on, counted once and over all the outputs.
_NETWORK_WINDOWS, _NETWORK_WINDOWS_IN_ALL = 500, 2000
# Its look-back covers the longest season of at most so many steps.
_NETWORK_LOOKBACK = 1440


def is_default(options: dict[str, list[object]], data: Data) -> bool:
    """Whether a sweep with these settings gets it. A study of TQNet does not."""
    given = {name for name, values in options.items() if values != [None]}
    periods, lookbacks = options.get("period", []), options.get("lookback", [])
    is_study = len(periods) > 1 or len(lookbacks) > 1 or "scan" in periods
    return not (data.benchmark or given - _SHARED or is_study)


def with_room(data: Data, asked: object, period: object) -> Data:
    """The data, split so that classical models can run at this horizon however short it is."""
    if data.benchmark or data.dataset.pool:
        return data
    rows, horizon, season = (
        len(data.source.values),
        positive_whole("horizon", asked),
        _season(data, period),
    )
    least = max(2 * season, _LEAST_ROWS)
    if horizon + _ROWS_WITHOUT_SEASON <= rows < least:
        least = _ROWS_WITHOUT_SEASON
    return data.split_at(roomy_splits(rows, horizon, least))


def _season(data: Data, asked: object) -> int:
    """The shortest that the user or the calendar gives. No value is looked at."""
    if asked is None or asked in ("auto", "scan") or "W" in str(asked):
        return min(usual_seasons(data.source), default=1)
    return min(positive_whole("period", period) for period in data.periods(asked))


def members(point: Settings, data: Data) -> Iterator[Settings]:
    """The points that stand for this one."""
    if point.get("model") is not None:
        raise UserError(f"The recipe '{PORTFOLIO}' brings its own models. Leave out --model.")
    given = {name: value for name, value in point.items() if value is not None and name != "recipe"}
    shared = {name: value for name, value in given.items() if name in (*_SHARED, "variant")}
    if shared.get("lookback") == "auto":
        del shared["lookback"]
    if shared.get("period") in ("auto", "scan"):
        del shared["period"]
    rows = data.dataset.splits.train_end
    asked = data.periods(shared["period"]) if "period" in shared else data.seasons or [1]
    periods = [positive_whole("period", period) for period in asked]
    naive = shared | {"model": NAIVE, "extra_periods": None}
    if naive.get("calendar_terms") == "auto":  # It is the yardstick, and so learns nothing.
        del naive["calendar_terms"]
    usual = [] if "period" in shared else usual_seasons(data.source)[:1]
    repeated = [p for p in dict.fromkeys((*usual, *periods)) if p <= rows]
    if not data.dataset.splits.has("val"):
        if data.seasons or "period" in shared or (not repeated and rows >= _LEAST_ROWS):
            yield shared | {"model": "theta"}
        else:
            yield naive | dict.fromkeys(("period", "lookback"), (*repeated, 1)[0])
        return
    learnt = {"calendar_terms": "auto"}
    if shared.get("calendar_terms", "auto") == "auto" and data.regular_seasons != data.seasons:
        learnt["period"] = "+".join(map(str, data.regular_seasons or [1]))
        periods = periods if "period" in shared else [*data.regular_seasons] or [1]
    given, shared = learnt | given, learnt | shared
    channels = len(data.dataset.series.channels)
    outputs = channels if given.get("target") is None else 1
    ridge = {
        "model": "ridge",
        "model.prior": "season",
        "model.per_channel": 1 < outputs <= MOST_MAPS,
    }
    # Theta comes late, by when ETS has compiled the programs that they share.
    points = [shared | {"model": "ets"}, shared | ridge]
    points += [naive | {"period": period, "lookback": period} for period in repeated or [1]]
    points += filter(None, [_network(given, data, periods, outputs), shared | {"model": "theta"}])
    # A user's model may have taken one of these names.
    yield from (member for member in points if member.get("model") not in SOURCES)


def _network(given: Settings, data: Data, periods: list[int], outputs: int) -> Settings | None:
    horizon = positive_whole("horizon", given.get("horizon", data.horizons()[0]))
    rows, is_asked = data.dataset.splits.train_end, bool(given.keys() - _SHARED - {"variant"})
    if isinstance(data.shape, PooledShape):
        # The ridge is a member already, and takes longer here than the network's blend would gain.
        has_rows = data.shape.all_windows * outputs >= _NETWORK_WINDOWS_IN_ALL
        return (
            {"closed_form": "none"} | given | {"recipe": "best"} if is_asked or has_rows else None
        )
    if given.get("lookback", "auto") != "auto":
        lookback = positive_whole("lookback", given["lookback"])
    else:
        covered = [p for p in periods if p <= min(rows // 3, _NETWORK_LOOKBACK)]
        lookback = max(data.shape.lookback("tqnet", horizon, ()), *covered, 1)
    windows = data.shape.windows(lookback, horizon)
    if not is_asked and (windows < _NETWORK_WINDOWS or windows * outputs < _NETWORK_WINDOWS_IN_ALL):
        return None
    # Averaging look-backs would make the slowest member slower still.
    return {"lookback": lookback, "extra_lookbacks": ()} | given | {"recipe": "best"}


def as_member(trial: Trial) -> Trial:
    return dataclasses.replace(trial, labels=trial.labels | {PORTFOLIO: "member"})


def caveats(dataset: Dataset, horizon: int, periods: set[int]) -> Iterator[str]:
    """What a short series has cost its models, which have these periods."""
    splits: Splits = dataset.splits
    rows, season = splits.test_end, min(usual_seasons(dataset.series), default=1)
    if not splits.has("val"):
        needed = horizon + max(2 * min(periods - {1}, default=season), _LEAST_ROWS)
        yield (
            f"Warning: {counted(rows, 'row')} leave no room for a validation or a test split at "
            f"horizon {horizon}, so the model is a simple one and nothing has checked it. "
            f"Comparing models of its season takes {needed:,} rows."
        )
    elif not splits.has("test"):
        yield (
            f"There is no room for a test split in {counted(rows, 'row')} at horizon {horizon}, or "
            "none was asked for. The only scores are from the validation rows, which also chose "
            "the models."
        )
    if splits.has("val") and 2 * season > splits.train_end:
        yield (
            f"Warning: the training rows ({splits.train_end:,}) are too few to learn the "
            f"calendar's season of {season:,} steps."
        )


def pooled_caveats(pool: Pool, horizon: int) -> Iterator[str]:
    """What the shortness of pooled series has cost their models."""
    validated, tested = np.diff(pool.ends, axis=1).max(axis=0)
    if not validated:
        yield (
            "Warning: no series has room for validation rows after training rows that change, so "
            "the model is a simple one and nothing has checked it."
        )
    elif validated < horizon:
        yield (
            f"Warning: no series has more than {counted(validated, 'validation row')}, so nothing "
            f"has checked the later ones of the {horizon:,} steps. --split can give it more."
        )
    if validated and not tested:
        yield "There are no test rows. The only scores are from the rows that chose the models."
