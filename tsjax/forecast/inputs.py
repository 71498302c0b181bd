"""The inputs that are known in advance, on their way from the user's rows to a forecast."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data import Series
from tsjax.data.encoder import UNSEEN
from tsjax.data.known import Known
from tsjax.data.panel import Panel, Whole
from tsjax.data.past import fill_forward
from tsjax.errors import UserError
from tsjax.forecast.ensemble import Ensemble
from tsjax.wording import counted, listed, quoted

_MOST_NAMED = 4


def require_same(ensemble: Ensemble, series: Series) -> None:
    """New data must have been read as the run's own was."""
    trained = ensemble.dataset.series
    if bool(series.panel) != bool(trained.panel):
        mode = "pooled" if trained.panel else "joint"
        raise UserError(f"The model reads {mode} series. Leave out the reading option `series`.")
    wanted, given = (own.known.names if own.known else () for own in (trained, series))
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


def shifted(known: Known | None, rows: int | Whole) -> Known | None:
    if known is None:
        return None
    panel = dataclasses.replace(known.panel, firsts=known.panel.firsts + rows)
    return dataclasses.replace(known, panel=panel)


def regridded(known: Known | None, rows_of: Callable[[Whole], Whole]) -> Known | None:
    """On another clock, whose rows `rows_of` gives for those of its own."""
    if known is None or not known.columns:
        return known
    panel, values = known.panel.regridded(known.values, rows_of)
    return dataclasses.replace(known, values=values, panel=panel)


def coded(ensemble: Ensemble, known: Known | None, spans: Panel) -> NDArray[np.float64] | None:
    """At the rows of `spans`, which like `known` count on the training data's clock.

    Rows that lie before the given ones come from the run's own data.
    """
    encoder, stored = ensemble.dataset.encoder, ensemble.dataset.series
    if not (encoder and known and stored.known):
        return None
    made = encoder.coded(known, spans, stored.clock)
    begun = known.panel.firsts[known.panel.places(spans.labels)]
    if known.columns and (earlier := spans.clock_rows < begun[spans.codes]).any():
        made[earlier] = encoder.coded(stored.known, spans, stored.clock)[earlier]
    return made


def features(
    ensemble: Ensemble, values: NDArray[np.float64] | None, spans: Panel
) -> NDArray[np.float32] | None:
    """From `coded` values."""
    encoder = ensemble.dataset.encoder
    if encoder is None or values is None:
        return None
    return encoder(fill_forward(values, spans.starts, np.nan))


def check_horizon(
    ensemble: Ensemble,
    values: NDArray[np.float64] | None,
    spans: Panel,
    times: Callable[[int], pd.Index],
    notes: list[str],
) -> None:
    """Raises unless the `coded` inputs fill the steps of each series, which has those `times`.

    Each series of `spans` ends with the horizon that the model was trained for.
    """
    encoder, horizon = ensemble.dataset.encoder, ensemble.horizon
    if encoder is None or values is None:
        return
    used = np.unique(encoder.sources)
    names = np.array(encoder.names, object)[used]
    rows = (spans.starts + spans.lengths - ensemble.trial.horizon)[:, None] + np.arange(horizon)
    ahead = values[rows][..., used]
    if (missing := np.isnan(ahead)).any():
        raise UserError(_lacking(missing, names, spans, times))
    is_text = np.array([encoder.categories[place] is not None for place in used])
    if (new := (ahead == UNSEEN).any(axis=(0, 1)) & is_text).any():
        notes.append(
            f"Warning: {listed(names[new])} has a category in the forecast's steps that the model "
            "never learned. It counts as the most common one."
        )
    notes.append(f"Used the future of {listed(names)}.")


def _lacking(
    missing: NDArray[np.bool_],
    names: NDArray[np.object_],
    spans: Panel,
    times: Callable[[int], pd.Index],
) -> str:
    """`missing` is (series, step, input)."""
    parts = []
    failing = np.flatnonzero(missing.any(axis=(1, 2)))
    for code in failing[:_MOST_NAMED]:
        alike: dict[tuple[int, ...], list[str]] = {}
        for name, own in zip(names, missing[code].T, strict=True):
            alike.setdefault(tuple(np.flatnonzero(own)), []).append(name)
        at = times(int(code))
        text = at.astype(str) if isinstance(at, pd.DatetimeIndex) else [f"step {n}" for n in at]
        series = f" of {quoted(spans.labels[code])}" if spans.labels[code] else ""
        for steps, own_names in alike.items():
            if len(steps) == 1:
                parts.append(f"{listed(own_names)}{series} at {text[steps[0]]}")
            elif steps:
                span = f"{counted(len(steps), 'step')} from {text[steps[0]]} to {text[steps[-1]]}"
                parts.append(f"{listed(own_names)}{series} at {span}")
    if more := len(failing[_MOST_NAMED:]):
        parts.append(f"and likewise in {more:,} more series")
    reached = int(missing.any(axis=(0, 2)).argmax())
    shorter = f", or pass --horizon {reached}" if reached else ""
    return (
        f"The inputs of --future must cover the {counted(missing.shape[1], 'step')} of the "
        f"forecast. Missing: {'; '.join(parts)}. In --data, follow the last values with rows for "
        f"those times that have the inputs and an empty target{shorter}."
    )
