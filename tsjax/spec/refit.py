"""A finished trial's twin, which learns from all rows and repeats its choices."""

import dataclasses

from tsjax.data import Dataset
from tsjax.spec.recipes.shapes import shape_of
from tsjax.spec.trial import Refit, Trial
from tsjax.train.schedule import Progress


def twin(trial: Trial, dataset: Dataset, progress: Progress, chosen: dict[str, float]) -> Trial:
    """`dataset` is the trial's own, and the twin's is `dataset.whole`."""
    epochs = _kept_epochs(progress, trial.train.monitor)
    settings = trial.settings | {"refit": Refit(trial.id, epochs, tuple(sorted(chosen.items())))}
    if trial.is_classical:
        before, after = (
            shape_of(rows).seasonal_lookback(trial.model_name, trial.horizon, trial.periods)
            for rows in (dataset, dataset.whole)
        )
        settings["lookback"] = after if trial.lookback == before else trial.lookback
    labels, fingerprint = trial.labels | {"series": trial.series}, dataset.whole.fingerprint
    return dataclasses.replace(trial, settings=settings, fingerprint=fingerprint, labels=labels)


def _kept_epochs(progress: Progress, monitor: str) -> tuple[int, ...]:
    """How many epochs of each phase went into the best weights."""
    kept = progress.curve[: progress.best_epoch]
    phases = (
        [getattr(point, f"val_{monitor}") for point in kept if point.phase == phase]
        for phase in range(progress.best_phase + 1)
    )
    return tuple(scores.index(min(scores)) + 1 for scores in phases if scores)
