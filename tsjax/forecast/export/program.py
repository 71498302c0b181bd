"""An ensemble as one `jax.export` program, from the user's units to the user's units.

It scales, cuts and floors with the functions that `tsjax.forecast.predict` runs in NumPy.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tsjax.data.windows import Rows, Tape
from tsjax.forecast.ensemble import Ensemble, repeated_season
from tsjax.forecast.floor import Floor, floors, negative_in_run
from tsjax.train.task import take

PLATFORMS = ("cpu", "cuda", "tpu")

Table = Float[Array, "time channel"]


class _OneSeries(NamedTuple):
    """Stands in for the `Panel` of a traced series."""

    since: Int[Array, " time"]

    def sums(self, values: Table) -> Table:
        return values.sum(0, keepdims=True)


def exported(ensemble: Ensemble, dtype: str, floor: Floor = "none") -> jax.export.Exported:
    """`(history, origin[, future]) -> forecast` for any batch size. Only scaling is in `dtype`."""
    batch, time = jax.export.symbolic_shape("batch, time")
    encoder, scheme = ensemble.dataset.encoder, ensemble.inputs.scheme
    scored = np.array(ensemble.scored)
    lookback, horizon, channels = ensemble.lookback, ensemble.horizon, len(ensemble.inputs.names)
    season, origins = scheme.season or 1, jax.ShapeDtypeStruct((batch,), np.int32)
    steps = max(lookback, season)

    # Mapped over single windows, a model never meets a symbolic size, which it may not support.
    # It is traced apart from the scaling, so that 64-bit mode cannot change its own types.
    def forward(x: Array, origin: Array, seen: Array, known: Array | None) -> Array:
        return ensemble(x, origin[None], seen, known)[0]

    x, seen = (
        jax.ShapeDtypeStruct((batch, 1, channels, lookback), kind) for kind in (np.float32, bool)
    )
    known = encoder and jax.ShapeDtypeStruct(
        (batch, 1, len(encoder.sources), lookback + horizon), np.float32
    )
    model = jax.export.export(jax.jit(jax.vmap(forward)), platforms=PLATFORMS)(
        x, origins, seen, known
    )

    def read(history: Table, *future: Table) -> tuple[Any, ...]:
        """The model's arguments for one series, which begins at its first row with a value."""
        history = jnp.pad(history, ((steps, 0), (0, 0)), constant_values=np.nan)
        shift, scale = scheme.scaling(history, _OneSeries(jnp.arange(history.shape[0])))
        shift, scale = shift.astype(dtype), scale.astype(dtype)
        x = ((history - shift) / scale).astype(np.float32)
        is_begun = jax.lax.cummax((~jnp.isnan(x)).any(1).astype(np.int32))
        since = jnp.full(steps + 1, is_begun.sum() if scheme.stands_alone else steps, np.int32)
        known = (
            encoder and jnp.pad(encoder(_filled(*future), jnp), ((steps - lookback, 0), (0, 0))).T
        )
        filled = _filled(x)[-steps:].T
        tape = Tape(since, jnp.full_like(since, horizon), None, season)
        rows = Rows(jnp.where(jnp.isnan(filled), 0, filled), ~jnp.isnan(x[-steps:].T), known, tape)
        at = jnp.array([steps], np.int32)
        naive = repeated_season(rows.cut(take, at, season, 0)[0][:, scored], since[at], horizon)
        windows = *rows.cut(take, at, lookback, 0), rows.features(take, at, lookback, horizon)
        return windows, naive[0], since[at, None] < scheme.least, shift[:, scored], scale[:, scored]

    def forecast(history: Array, origin: Array, *future: Array) -> Array:
        (x, seen, known), naive, is_short, shift, scale = jax.vmap(read)(history, *future)
        y = jnp.where(is_short, naive, model.call(x, origin, seen, known)).swapaxes(1, 2)
        was_negative = (history[..., scored] < 0).any(1, keepdims=True) & scheme.stands_alone
        lowest = floors(floor, ensemble, was_negative | negative_in_run(ensemble))
        return jnp.maximum(y.astype(dtype) * scale + shift, lowest.astype(dtype))

    with jax.enable_x64(dtype == "float64"):
        shapes = [(batch, time if scheme.stands_alone else lookback, channels)]
        shapes += [(batch, lookback + horizon, len(encoder.names))] if encoder else []
        history, *future = (jax.ShapeDtypeStruct(shape, np.dtype(dtype)) for shape in shapes)
        return jax.export.export(jax.jit(forecast), platforms=PLATFORMS)(history, origins, *future)


def _filled(x: Table) -> Table:
    """`tsjax.data.fill_forward`, as JAX can trace it. It leaves NaN before the first value."""
    rows = jnp.arange(x.shape[0])[:, None]
    return jnp.take_along_axis(x, jax.lax.cummax(jnp.where(jnp.isnan(x), 0, rows)), axis=0)
