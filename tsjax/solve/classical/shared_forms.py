"""Chooses the few forms of smoothing that pooled series share."""

import jax
import numpy as np
from numpy.typing import NDArray

from tsjax.data.examples import sample
from tsjax.layers import shared_forms
from tsjax.models.smoothing import Smoothing
from tsjax.solve.classical.rows import TrainingRows
from tsjax.solve.classical.smoothing import form_at, spread_out
from tsjax.solve.fit import Fit
from tsjax.train.evaluation import batches, windows_at_once

_SERIES = 256
"""The forms are chosen on a sample of so many series."""
_CANDIDATES = {"none": 16, "linear": 32, "damped": 48, "theta": 12}

Matrix = NDArray[np.float64]


def fit_shared_forms(
    model: Smoothing, rows: TrainingRows, lookback: int, periods: tuple[int, ...]
) -> Fit:
    """The few forms that together fit the series' last training windows best."""
    candidates = _candidates(model, len(periods))
    ends = (rows.spans.starts + rows.lengths).astype(np.int32)
    last = sample(ends[rows.lengths >= rows.scheme.least] - 1, _SERIES)
    forms = np.tile(candidates[: model.shared_forms], (rows.channels, 1, 1))
    for channel in range(rows.channels if len(last) else 0):
        parts = []
        for batch in batches(last, windows_at_once(rows.channels)):
            x, seen = rows.past.windows(batch.origins, lookback)
            x = np.where(seen, x, np.nan)[:, channel]
            losses, _ = shared_forms.each(x, candidates, model.horizon, periods)
            parts.append(np.hstack(losses, dtype=np.float64)[: batch.size])
        forms[channel] = candidates[_covering(np.vstack(parts), model.shared_forms)]
    return Fit({"forms": forms}, {"alpha": round(float(forms[..., 0].mean()), 4)})


def _covering(losses: Matrix, count: int) -> list[int]:
    """From (series, form) losses: one by one, the forms that most lower each series' best."""
    chosen: list[int] = []
    best = np.full((len(losses), 1), np.inf)
    for _ in range(count):
        totals = np.minimum(losses, best).sum(0)
        totals[chosen] = np.inf
        chosen.append(int(totals.argmin()))
        best = np.minimum(best, losses[:, chosen[-1:]])
    return chosen


def _candidates(model: Smoothing, seasons: int) -> NDArray[np.float32]:
    """Packed forms, spread over each kind that the model allows."""
    kinds = model.forms().values()
    counts = [_CANDIDATES[trend] for trend, _ in kinds]
    points = np.vstack([spread_out(count, 4 + seasons) for count in counts])
    trends, multiplies = (np.repeat(column, counts) for column in zip(*kinds, strict=True))
    flags = {name: trends == name for name in ("linear", "damped", "theta")}
    return np.asarray(_packed(points, flags, multiplies.astype(np.float32)))


@jax.jit
@jax.vmap
def _packed(point: jax.Array, trend: dict[str, jax.Array], multiplies: jax.Array) -> jax.Array:
    return form_at(point, trend, multiplies).packed()
