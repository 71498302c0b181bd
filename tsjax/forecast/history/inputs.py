"""The inputs that are known in advance, on their way from the user's rows to a forecast."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data import Series
from tsjax.data.encoder import UNSEEN, Encoder
from tsjax.data.known import Known
from tsjax.data.panel import Panel, Whole
from tsjax.data.past import fill_forward
from tsjax.errors import UserError
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.notes import note
from tsjax.wording import counted, listed, quoted

_MOST_NAMED = 4

Times = Callable[[Whole, Whole], pd.Index]
"""The times of some forecast steps in some series."""


def require_same(ensemble: Ensemble, series: Series) -> None:
    """New data must have been read as the run's own was."""
    trained = ensemble.dataset.series
    if series.mode != trained.mode:
        raise UserError(
            f"The model reads {trained.mode} series. Leave out the reading option `series`."
        )
    wanted, given = (one.known.names if one.known else () for one in (trained, series))
    if {*wanted} != {*given}:
        raise UserError(
            f"The model's inputs of --future are {listed(wanted) or 'none'}, but the data has "
            f"{listed(given) or 'none'}. Columns are matched by name: add or rename them."
        )
    if trained.known and series.known and trained.known.terms != series.known.terms:
        name = min({*trained.known.terms} ^ {*series.known.terms})
        source, cure = "a column", "Add that column"
        if name in trained.known.terms:
            source, cure = "the calendar", "Remove or rename the column of that name"
        raise UserError(f"The model's input {quoted(name)} came from {source}. {cure}.")


def features(
    ensemble: Ensemble, known: Known | None, spans: Panel, is_continued: bool
) -> NDArray[np.float32] | None:
    """The features at the rows of `spans`. Those before the `known` ones come from the run's data.

    Both count on the training data's clock, and each series ends with the model's own horizon.
    If it `is_continued` by a forecast, the inputs of those steps are remarked on.
    """
    if not ((encoder := ensemble.dataset.encoder) and known):
        return None
    coded = _coded(ensemble, encoder, known, spans)
    if is_continued:
        read = (
            spans.since >= (spans.lengths - ensemble.lookback - ensemble.trial.horizon)[spans.codes]
        )
        if (is_absurd := encoder.is_absurd(coded[read]).any(axis=0)).any():
            names = listed(np.array(encoder.names, object)[is_absurd])
            note(
                f"Warning: near the forecast, {names} has a value far beyond its usual ones, which "
                "counts as its mean. If it is right, sweep with --outliers keep."
            )
        origins = spans.starts + spans.lengths - ensemble.trial.horizon
        _note_horizon(encoder, coded[origins[:, None] + np.arange(ensemble.horizon)])
    return encoder(fill_forward(coded, spans.starts, np.nan))


def covered(
    ensemble: Ensemble, known: Known | None, panel: Panel, times: Times
) -> NDArray[np.bool_]:
    """For each series: whether the inputs fill the horizon after it.

    It warns of those that they do not fill, and raises if that is all of them.
    """
    if not ((encoder := ensemble.dataset.encoder) and known):
        return np.ones(len(panel), bool)
    ahead = Panel(panel.labels, np.full(len(panel), ensemble.horizon), panel.ends)
    used = np.unique(encoder.sources)
    coded = _coded(ensemble, encoder, known, ahead)[:, used]
    missing = np.isnan(coded).reshape(len(panel), ensemble.horizon, len(used))
    if (is_lacking := np.asarray(missing.any(axis=(1, 2)))).any():
        lacking = _lacking(missing, np.array(encoder.names, object)[used], panel, times)
        if is_lacking.all():
            raise UserError(lacking)
        note(f"Warning: no forecast for {listed(panel.only(is_lacking).labels, 40)}. {lacking}")
    return ~is_lacking


def _coded(ensemble: Ensemble, encoder: Encoder, known: Known, spans: Panel) -> NDArray[np.float64]:
    stored = ensemble.dataset.series
    known = dataclasses.replace(known, at_ends=bool(stored.known and stored.known.at_ends))
    coded = encoder.coded(known, spans, stored.clock)
    begun = known.panel.firsts[known.panel.places(spans.labels)]
    if known.columns and stored.known and (earlier := spans.clock_rows < begun[spans.codes]).any():
        coded[earlier] = encoder.coded(stored.known, spans, stored.clock)[earlier]
    return coded


def _note_horizon(encoder: Encoder, coded: NDArray[np.float64]) -> None:
    """`coded` is (series, step, input)."""
    used = np.unique(encoder.sources)
    names, coded = np.array(encoder.names, object)[used], coded[..., used]
    is_text = np.array([encoder.categories[place] is not None for place in used])
    if (new := (coded == UNSEEN).any(axis=(0, 1)) & is_text).any():
        note(
            f"Warning: {listed(names[new])} has a category in the forecast's steps that the model "
            "never learned. It counts as the most common one."
        )
    note(f"Used the future of {listed(names)}.")


def _lacking(missing: NDArray[np.bool_], names: NDArray[Any], spans: Panel, times: Times) -> str:
    """`missing` is (series, step, input)."""
    parts = []
    failing = np.flatnonzero(missing.any(axis=(1, 2)))
    for code in failing[:_MOST_NAMED]:
        alike: dict[tuple[int, ...], list[str]] = {}
        for name, lacks in zip(names, missing[code].T, strict=True):
            alike.setdefault(tuple(np.flatnonzero(lacks)), []).append(name)
        at = times(np.arange(missing.shape[1]), code)
        text = at.astype(str) if isinstance(at, pd.DatetimeIndex) else [f"step {n}" for n in at]
        series = f" of {quoted(spans.labels[code])}" if spans.labels[code] else ""
        for steps, inputs in alike.items():
            if len(steps) == 1:
                parts.append(f"{listed(inputs)}{series} at {text[steps[0]]}")
            elif steps:
                span = f"{counted(len(steps), 'step')} from {text[steps[0]]} to {text[steps[-1]]}"
                parts.append(f"{listed(inputs)}{series} at {span}")
    if more := len(failing[_MOST_NAMED:]):
        parts.append(f"and likewise in {more:,} more series")
    reached = int(missing.any(axis=(0, 2)).argmax())
    shorter = f", or pass --horizon {reached}" if reached else ""
    return (
        f"The inputs of --future must cover the {counted(missing.shape[1], 'step')} of the "
        f"forecast. Missing: {'; '.join(parts)}. In --data, follow the last values with rows for "
        f"those times that have the inputs and an empty target{shorter}."
    )
