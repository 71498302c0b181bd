"""Scores finished trials by a sweep's further metrics. No training program knows of them."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Sequence

import jax

from tsjax.data import Dataset, Split
from tsjax.errors import warn
from tsjax.metrics import Metric
from tsjax.spec.trial import Trial
from tsjax.store.folder import Outcome, RunFolder
from tsjax.store.predictor import Predictor
from tsjax.store.record import Measured, Record, Status
from tsjax.store.upkeep import publish
from tsjax.train.start import state_shapes
from tsjax.train.task import Variables
from tsjax.wording import cause, counted, printable


def with_metrics(outcome: Outcome, metrics: Sequence[Metric], dataset: Dataset) -> Outcome:
    """A trial that has just ended, with its metrics. `catch_up` tells of any that fails here."""
    weights = outcome.weights
    if weights is None or not _lacking(outcome.record, metrics):
        return outcome
    record, _ = _measured(outcome.trial, outcome.record, metrics, dataset, lambda shapes: weights)
    return dataclasses.replace(outcome, record=record)


def catch_up(folder: RunFolder, trials: Sequence[Trial], metrics: Sequence[Metric]) -> None:
    """Add to finished trials the metrics that they lack. One that fails only gets a warning."""
    datasets, faults = functools.cache(folder.dataset), collections.Counter[str]()
    amended = False
    for trial in trials if metrics else ():
        files = folder.trial(trial.id)
        if not (record := files.read_record()) or not _lacking(record, metrics):
            continue
        if not files.has_weights():
            faults["--keep has deleted the weights to measure"] += 1
            continue
        given = metrics, datasets(trial.fingerprint), files.read_weights
        record, causes = _measured(trial, record, *given)
        files.amend(record)
        faults.update(causes)
        amended = True
    if amended:
        publish(folder, keep=None)
    for fault, count in faults.items():
        warn(printable(f"A metric is missing for {counted(count, 'trial')}: {fault}."))


def _lacking(record: Record, metrics: Sequence[Metric]) -> list[Metric]:
    stored = {name: measured.code for name, measured in record.metrics.items()}
    wanted = metrics if record.status is Status.DONE else ()
    return [metric for metric in wanted if stored.get(metric.name) != metric.code]


def _measured(
    trial: Trial,
    record: Record,
    metrics: Sequence[Metric],
    dataset: Dataset,
    read: Callable[[Variables], Variables],
) -> tuple[Record, list[str]]:
    """The record with its metrics, and why any failed. `read` gives weights of given shapes."""
    task = trial.task(dataset, record.best_phase, finished=True)

    @functools.cache
    def predictor() -> Predictor:
        """It is made within the loop, where damaged weights count as a metric's fault."""
        return Predictor(trial, dataset, task, jax.device_put(read(state_shapes(task).variables)))

    measured, faults = dict(record.metrics), []
    for metric in _lacking(record, metrics):
        try:
            val, test = (_score(metric, predictor(), split) for split in ("val", "test"))
            measured[metric.name] = Measured(metric.code, val, test)
        except Exception as error:
            faults.append(f"{metric.name} failed with {cause(error)}")
    return dataclasses.replace(record, metrics=measured), faults


def _score(metric: Metric, predictor: Predictor, split: Split) -> float | None:
    trial, dataset = predictor.trial, predictor.dataset
    shape = len(trial.origins(dataset, split)), len(trial.outputs(dataset)), trial.horizon
    return metric.score(predictor.forecasts(split), shape) if shape[0] else None
