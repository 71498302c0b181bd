"""A portfolio's members, their weights from the validation rows, and its errors."""

import contextlib
import dataclasses
import hashlib
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.analysis.merged import parts
from tsjax.data import Dataset, Split
from tsjax.data.windows import Origins
from tsjax.errors import UserError
from tsjax.forecast.choice.selection import Selection, stored_groups
from tsjax.forecast.ensemble import Ensemble
from tsjax.spec.recipes.portfolio import FIRST_WEIGHTS
from tsjax.spec.trial import PORTFOLIO, Trial
from tsjax.store import storage
from tsjax.store.results import Results
from tsjax.train.evaluation import error_sums, in_threads

SHARPNESS = 2.0
_LEAST_WEIGHT, _WILD = 0.01, 1e9
_MOST_KEPT = 2**27

_KNOWN: weakref.WeakKeyDictionary[Results, dict[str, "Portfolio"]] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True, eq=False)
class Portfolio(Selection):
    """The best setting of each model, weighted by its validation errors."""

    dataset: Dataset
    sums: dict[str, NDArray[np.float64]]
    """For `val` and `test`: (3, member + 1, output) of `error_sums`.

    The last member is the combination. Each pooled series has outputs of its own here."""

    @property
    def models(self) -> list[str]:
        return [group[0].model_name for group in self.groups]

    @property
    def channels(self) -> list[str]:
        """The names of the outputs."""
        series = self.dataset.series
        return series.output_names([series.channels[i] for i in self.trial.outputs(self.dataset)])

    @property
    def output_weights(self) -> NDArray[np.float64]:
        return np.tile(self.weights, len(self.dataset.series.spans))

    @property
    def scales(self) -> NDArray[np.float64]:
        """From each output's errors to the data's units."""
        return self.dataset.scheme.scale[:, list(self.trial.outputs(self.dataset))].ravel()

    @property
    def shares(self) -> str:
        """The members in words, such as `the weighted mean of ets 60%, ridge 40%`."""
        means = dict(zip(self.models, self.weights.mean(1), strict=True))
        used = sorted((name for name in means if means[name]), key=lambda name: -means[name])
        if len(used) == 1:
            return used[0]
        several = " (means over the channels)" if self.weights.shape[1] > 1 else ""
        return f"the weighted mean of {', '.join(f'{n} {means[n]:.0%}' for n in used)}{several}"

    def described(self, results: Results) -> Iterator[str]:
        yield f"Model: {self.shares}, at horizon {self.trial.horizon}."

    def scores(self, split: Split) -> tuple[float, float]:
        """The combination's MSE and MAE on the standardised scale. NaN without a target."""
        squared, absolute, count = self.sums[split][:, -1].sum(-1)
        return (squared / count, absolute / count) if count else (np.nan, np.nan)

    def mae(self, split: Split) -> NDArray[np.float64]:
        """(member + 1, output), in the data's units."""
        _, absolute, count = self.sums[split]
        return self.scales * absolute / np.where(count, count, np.nan)

    def table(self) -> pd.DataFrame:
        """For each channel: the combination and each member, with its MAE in the data's units."""
        names = [*self.models, PORTFOLIO]
        weights = np.vstack([self.output_weights, np.ones(len(self.channels))])
        columns = {"weight": weights, "val_mae": self.mae("val"), "test_mae": self.mae("test")}
        keys: dict[str, list[Any]] = {"data": [self.trial.data], "horizon": [self.trial.horizon]}
        keys |= {"channel": self.channels, "model": names}
        index = pd.MultiIndex.from_product(list(keys.values()), names=list(keys))
        return pd.DataFrame({k: v.T.ravel() for k, v in columns.items()}, index).reset_index()


def selected(results: Results, rivals: Sequence[Trial]) -> Selection | None:
    """What forecasts the problem of these trials: their portfolio, or else the best setting."""
    return portfolio_of(results, rivals) or Selection.of_best(results, rivals)


def is_portfolio(trials: Iterable[Trial]) -> bool:
    return any(PORTFOLIO in trial.labels for trial in trials)


def portfolio_of(results: Results, trials: Sequence[Trial], keep: bool = False) -> Portfolio | None:
    """Of one problem's trials, if they are a portfolio's: the best stored settings of each model.

    It is worked out unless the folder holds it. `keep` then writes it there.
    """
    if not is_portfolio(trials):
        return None
    best: dict[str, list[Trial]] = {}
    for seeds in stored_groups(results, trials):
        best.setdefault(seeds[0].model_name, seeds)
    if not (groups := list(best.values())):
        return None
    ids = " ".join(trial.id for group in groups for trial in group)
    name = f"{hashlib.sha256(ids.encode()).hexdigest()[:16]}.json"
    known = _KNOWN.setdefault(results, {})
    if found := known.get(name) or _read(results, name, groups):
        return known.setdefault(name, found)
    portfolio = known[name] = _judged(results, groups)
    if keep:
        sums = {split: array.tolist() for split, array in portfolio.sums.items()}
        content = {"trials": ids.split(), "weights": portfolio.weights.tolist(), "sums": sums}
        storage.write_json(results.path / PORTFOLIO / name, content)
    return portfolio


def readable_portfolio(results: Results, trials: Sequence[Trial]) -> Portfolio | None:
    """For tables, which go without it if a member is damaged or a user's unregistered model."""
    try:
        return portfolio_of(results, trials)
    except UserError:
        return None


def _read(results: Results, name: str, groups: list[list[Trial]]) -> Portfolio | None:
    dataset = results.dataset(groups[0][0])
    members, outputs = len(groups), len(groups[0][0].outputs(dataset))
    every = outputs * len(dataset.series.spans)
    for run in parts(results):
        with contextlib.suppress(storage.DamagedError, KeyError, TypeError, ValueError):
            stored = storage.read_json(run.path / PORTFOLIO / name)
            weights = np.array(stored["weights"], float).reshape(members, outputs)
            sums = {
                split: np.array(stored["sums"][split], float).reshape(3, members + 1, every)
                for split in ("val", "test")
            }
            if np.allclose(weights.sum(0), 1):
                return Portfolio(groups, weights, dataset, sums)
    return None


def _judged(results: Results, groups: list[list[Trial]]) -> Portfolio:
    horizon = groups[0][0].horizon
    everyone = Ensemble([results.predictor(t) for group in groups for t in group], horizon)
    dataset, channels = everyone.dataset, len(everyone.scored)
    first = np.array([FIRST_WEIGHTS.get(group[0].model_name, 1.0) for group in groups])
    weights = np.outer(first / first.sum(), np.ones(channels))
    # Smoothing is slow, so the validation forecasts are kept for their second use if they fit.
    cells = len(groups) * len(everyone.trial.origins(dataset, "val")) * channels * horizon
    kept = list(_forecasts(everyone, groups, "val")) if cells <= _MOST_KEPT else None

    def sums(split: Split) -> NDArray[np.float64]:
        batches = kept if kept and split == "val" else _forecasts(everyone, groups, split)
        return _sums(everyone, batches, weights)

    _, absolute, count = sums("val")[:, :-1].reshape(3, len(groups), -1, channels).sum(2)
    horizons = min(dataset.scheme.rows_in("val").sum() / horizon, dataset.scheme.most_horizons)
    weights = weigh(first, absolute / np.maximum(count, 1), horizons)
    return Portfolio(groups, weights, dataset, {"val": sums("val"), "test": sums("test")})


def weigh(first: NDArray[Any], mae: NDArray[Any], horizons: float) -> NDArray[np.float64]:
    """From each member's first weight and its (member, output) MAE on so many horizons of rows.

    The power of the errors grows like the precision of their mean, so few rows move little.
    """
    weights = first[:, None] * ((mae.min(0) + 1e-6) / (mae + 1e-6)) ** (SHARPNESS * horizons**0.5)
    weights[weights < _LEAST_WEIGHT * weights.sum(0)] = 0
    return weights / weights.sum(0)


def _forecasts(
    everyone: Ensemble, groups: list[list[Trial]], split: Split
) -> Iterator[tuple[Origins, NDArray[Any]]]:
    """Batches of (member, window, output, step), with the mean of each member's seeds."""
    cuts = np.cumsum([len(group) for group in groups[:-1]], dtype=int)

    def forecast(batch: tuple[Origins, Any]) -> tuple[Origins, NDArray[Any]]:
        origins, arguments = batch
        seeds = np.split(np.asarray(everyone.each(*arguments))[:, : len(origins)], cuts)
        # A forecast that is not a number must count as a bad one, and not as a missing target.
        means = [forecasts.mean(0) for forecasts in seeds]
        return origins, np.nan_to_num(means, nan=_WILD, posinf=_WILD, neginf=-_WILD)

    return in_threads(forecast, everyone.windows(everyone.trial.origins(everyone.dataset, split)))


def _sums(
    everyone: Ensemble, batches: Iterable[tuple[Origins, NDArray[Any]]], weights: NDArray[Any]
) -> NDArray[np.float64]:
    spans = everyone.dataset.series.spans
    sums = np.zeros((3, len(weights) + 1, len(spans), len(everyone.scored)))
    for origins, members in batches:
        forecasts = np.concatenate([members, [np.einsum("mwcs,mc->wcs", members, weights)]])
        targets = everyone.targets(origins)
        terms = error_sums(forecasts, targets, ~np.isnan(targets), axis=-1)
        codes, starts = np.unique(spans.codes[origins], return_index=True)
        sums[:, :, codes] += np.add.reduceat(terms, starts, axis=2)
    return sums.reshape(*sums.shape[:2], -1)
