"""A portfolio's members, their weights from the validation rows, and its errors."""

import contextlib
import dataclasses
import hashlib
import weakref
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.analysis.merged import parts
from tsjax.data import Dataset, Split
from tsjax.errors import UserError
from tsjax.forecast.ensemble import Ensemble
from tsjax.spec.trial import PORTFOLIO, Trial
from tsjax.store import storage
from tsjax.store.results import Results

FIRST_WEIGHTS = {"theta": 0.5, "seasonal_naive": 0.25, "last_value": 0.25}
"""Before any evidence, beside 1 for every other model."""
SHARPNESS = 2.0
_LEAST_WEIGHT, _WILD = 0.01, 1e9

_KNOWN: weakref.WeakKeyDictionary[Results, dict[str, "Portfolio"]] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True, eq=False)
class Portfolio:
    groups: list[list[Trial]]
    """The seeds of each member, the best on validation first."""
    dataset: Dataset
    weights: NDArray[np.float64]
    """(member, output)."""
    sums: dict[str, NDArray[np.float64]]
    """For `val` and `test`: (3, member + 1, output), as in `Sums`. The last is the combination."""

    @property
    def trial(self) -> Trial:
        return self.groups[0][0]

    @property
    def models(self) -> list[str]:
        return [group[0].model_name for group in self.groups]

    @property
    def channels(self) -> list[str]:
        return [self.dataset.series.channels[place] for place in self.trial.outputs(self.dataset)]

    def scores(self, split: Split) -> tuple[float, float]:
        """The combination's MSE and MAE on the standardised scale. NaN without a target."""
        squared, absolute, count = self.sums[split][:, -1].sum(-1)
        return (squared / count, absolute / count) if count else (np.nan, np.nan)

    def mae(self, split: Split) -> NDArray[np.float64]:
        """(member + 1, output), in the data's units."""
        _, absolute, count = self.sums[split]
        std = self.dataset.scaler.std[list(self.trial.outputs(self.dataset))]
        return std * absolute / np.where(count, count, np.nan)

    def table(self) -> pd.DataFrame:
        """For each channel: the combination and each member, with its MAE in the data's units."""
        names = [*self.models, PORTFOLIO]
        weights = np.vstack([self.weights, np.ones(len(self.channels))])
        columns = {"weight": weights, "val_mae": self.mae("val"), "test_mae": self.mae("test")}
        keys: dict[str, list[Any]] = {"data": [self.trial.data], "horizon": [self.trial.horizon]}
        keys |= {"channel": self.channels, "model": names}
        index = pd.MultiIndex.from_product(list(keys.values()), names=list(keys))
        return pd.DataFrame({k: v.T.ravel() for k, v in columns.items()}, index).reset_index()

    def weighted(self) -> list[tuple[Trial, NDArray[np.float64]]]:
        """The trials that count, each with its weight for each output."""
        members = zip(self.groups, self.weights, strict=True)
        return [(t, own / len(group)) for group, own in members if own.any() for t in group]

    def ensemble(self, results: Results, horizon: int) -> Ensemble:
        trials, weights = zip(*self.weighted(), strict=True)
        return Ensemble([results.predictor(trial) for trial in trials], horizon, np.array(weights))


def is_portfolio(trials: Iterable[Trial]) -> bool:
    return any(PORTFOLIO in trial.labels for trial in trials)


def portfolio_of(results: Results, trials: Sequence[Trial], keep: bool = False) -> Portfolio | None:
    """Of one problem's trials, if they are a portfolio's: the best stored settings of each model.

    It is worked out unless the folder holds it. `keep` then writes it there.
    """
    if not is_portfolio(trials):
        return None
    best: dict[str, list[Trial]] = {}
    for group in results.ranked(trials):
        if stored := list(filter(results.has_weights, group)):
            best.setdefault(group[0].model_name, stored)
    if not (groups := list(best.values())):
        return None
    ids = " ".join(trial.id for group in groups for trial in group)
    name = f"{hashlib.sha256(ids.encode()).hexdigest()[:16]}.json"
    known = _KNOWN.setdefault(results, {})
    if found := known.get(name) or _read(results, name, groups):
        return known.setdefault(name, found)
    made = known[name] = _judged(results, groups)
    if keep:
        sums = {split: array.tolist() for split, array in made.sums.items()}
        content = {"trials": ids.split(), "weights": made.weights.tolist(), "sums": sums}
        storage.write_json(results.path / PORTFOLIO / name, content)
    return made


def readable_portfolio(results: Results, trials: Sequence[Trial]) -> Portfolio | None:
    """For tables, which go without it if a member is damaged or a user's unregistered model."""
    try:
        return portfolio_of(results, trials)
    except UserError:
        return None


def _read(results: Results, name: str, groups: list[list[Trial]]) -> Portfolio | None:
    dataset = results.dataset(groups[0][0])
    members, outputs = len(groups), len(groups[0][0].outputs(dataset))
    for run in parts(results):
        with contextlib.suppress(storage.DamagedError, KeyError, TypeError, ValueError):
            stored = storage.read_json(run.path / PORTFOLIO / name)
            weights = np.array(stored["weights"], float).reshape(members, outputs)
            sums = {
                split: np.array(stored["sums"][split], float).reshape(3, members + 1, outputs)
                for split in ("val", "test")
            }
            if np.allclose(weights.sum(0), 1):
                return Portfolio(groups, dataset, weights, sums)
    return None


def _judged(results: Results, groups: list[list[Trial]]) -> Portfolio:
    horizon = groups[0][0].horizon
    everyone = Ensemble([results.predictor(t) for group in groups for t in group], horizon)
    splits = everyone.dataset.splits
    first = np.array([FIRST_WEIGHTS.get(group[0].model_name, 1.0) for group in groups])
    weights = np.outer(first / first.sum(), np.ones(len(everyone.scored)))
    _, absolute, count = _sums(everyone, groups, weights, "val")[:, :-1]
    mae = absolute / np.maximum(count, 1)
    weights = weigh(first, mae, (splits.val_end - splits.train_end) / horizon)
    scored: tuple[Split, ...] = "val", "test"
    sums: dict[str, Any] = {split: _sums(everyone, groups, weights, split) for split in scored}
    return Portfolio(groups, everyone.dataset, weights, sums)


def weigh(first: NDArray[Any], mae: NDArray[Any], horizons: float) -> NDArray[np.float64]:
    """From each member's first weight and its (member, output) MAE on so many horizons of rows.

    The power of the errors grows like the precision of their mean, so few rows move little.
    """
    weights = first[:, None] * ((mae.min(0) + 1e-6) / (mae + 1e-6)) ** (SHARPNESS * horizons**0.5)
    weights[weights < _LEAST_WEIGHT * weights.sum(0)] = 0
    return weights / weights.sum(0)


def _sums(
    everyone: Ensemble, groups: list[list[Trial]], weights: NDArray[Any], split: Split
) -> NDArray[np.float64]:
    sums = np.zeros((3, len(groups) + 1, len(everyone.scored)))
    cuts = np.cumsum([len(group) for group in groups[:-1]], dtype=int)
    for size, arguments in everyone.windows(everyone.trial.origins(everyone.dataset, split)):
        seeds = np.split(np.asarray(everyone.each(*arguments))[:, :size], cuts)
        # A forecast that is not a number must count as a bad one, and not as a missing target.
        made = np.nan_to_num([own.mean(0) for own in seeds], nan=_WILD, posinf=_WILD, neginf=-_WILD)
        combined = np.einsum("mwcs,mc->wcs", made, weights)
        errors = np.abs(np.concatenate([made, [combined]]) - everyone.targets(arguments[1][:size]))
        sums += [np.nansum(term, (1, 3)) for term in (errors**2, errors, ~np.isnan(errors))]
    return sums
