"""An ensemble as one `jax.export` program, from the user's units to the user's units."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from tsjax.data import pool
from tsjax.data.windows import Tape
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.floor import floors_of

PLATFORMS = ("cpu", "cuda", "tpu")

Rows = Float[Array, "batch time channel"]
Window = Float[Array, "time channel"]


def exported(
    ensemble: Ensemble, dtype: str, lowest: ArrayLike | None = -np.inf
) -> jax.export.Exported:
    """`(history, origin[, future]) -> forecast` for any batch size.

    Only the scaling is done in `dtype`. With `lowest` at None, each history sets its own floor.
    """
    batch, time = jax.export.symbolic_shape("batch, time")
    encoder, lookback, channels = ensemble.dataset.encoder, ensemble.lookback, ensemble.inputs.names
    origins, steps = jax.ShapeDtypeStruct((batch,), np.int32), lookback + ensemble.horizon

    def ahead(columns: Any, kind: Any) -> list[jax.ShapeDtypeStruct]:
        return [jax.ShapeDtypeStruct((batch, steps, len(columns)), kind)] if encoder else []

    # Mapped over single windows, a model never meets a symbolic size, which it may not support.
    def one(x: Window, seen: Window, origin: Int[Array, ""], *known: Window) -> Window:
        return ensemble(x.T[None], origin[None], seen.T[None], *(k.T[None] for k in known))[0].T

    # Traced apart from the scaling, so that 64-bit mode cannot change the model's own types.
    shape = batch, lookback, len(channels)
    windows = (jax.ShapeDtypeStruct(shape, kind) for kind in (np.float32, bool))
    model = jax.export.export(jax.jit(jax.vmap(one)), platforms=PLATFORMS)(
        *windows, origins, *ahead(encoder and encoder.sources, np.float32)
    )

    def forecast(history: Rows, origin: Int[Array, " batch"], *future: Rows) -> Rows:
        known = [encoder(jax.vmap(_filled)(own), jnp) for own in future if encoder]
        if ensemble.dataset.pool:
            y = _pooled(ensemble, model, history, origin, known)
        else:
            inputs, outputs = ensemble.inputs.scaler, ensemble.outputs.scaler
            x = ((history - inputs.mean.astype(dtype)) / inputs.std.astype(dtype)).astype(
                np.float32
            )
            y = model.call(_or_zero(jax.vmap(_filled)(x)), ~jnp.isnan(x), origin, *known)
            y = y.astype(dtype) * outputs.std.astype(dtype) + outputs.mean.astype(dtype)
        was_negative = (history[..., np.array(ensemble.scored)] < 0).any(1, keepdims=True)
        least = floors_of("auto", was_negative, jnp) if lowest is None else np.asarray(lowest)
        return jnp.maximum(y, least.astype(dtype))

    with jax.enable_x64(dtype == "float64"):
        rows = time if ensemble.dataset.pool else lookback
        history = jax.ShapeDtypeStruct((batch, rows, len(channels)), np.dtype(dtype))
        return jax.export.export(jax.jit(forecast), platforms=PLATFORMS)(
            history, origins, *ahead(encoder and encoder.names, np.dtype(dtype))
        )


def _pooled(
    ensemble: Ensemble, model: jax.export.Exported, history: Rows, origin: Array, known: list[Rows]
) -> Rows:
    """As `tsjax.forecast.pooled` does it. A series begins at its first row with a value."""
    trained, lookback, scored = ensemble.dataset.pool, ensemble.lookback, np.array(ensemble.scored)
    assert trained
    steps = max(lookback, trained.season)
    history = jnp.pad(history, ((0, 0), (steps, 0), (0, 0)), constant_values=np.nan)
    shift, scale = jax.vmap(_scales, (0, None))(history, trained.season)
    x = ((history - shift) / scale).astype(np.float32)
    since = jax.lax.cummax((~jnp.isnan(x)).any(2).astype(np.int32), axis=1).sum(1, np.int32)
    places = jnp.arange(since.shape[0], dtype=np.int32)
    rows, real, _ = Tape(since, None, None, trained.season).places(places, lookback, 0)
    rows = (rows - places[:, None] + lookback)[..., None]
    filled = _or_zero(jax.vmap(_filled)(x))
    window = jnp.take_along_axis(filled[:, -lookback:], rows, axis=1)
    seen = ~jnp.isnan(x[:, -lookback:]) & real[..., None]
    known = [jnp.hstack([jnp.take_along_axis(k, rows, axis=1), k[:, lookback:]]) for k in known]
    last, since = filled[:, -trained.season :, scored], since[:, None, None]
    naive = jnp.where(since < trained.season, last[:, -1:], last)
    naive = naive[:, np.arange(ensemble.horizon) % trained.season]
    y = jnp.where(since < trained.least, naive, model.call(window, seen, origin, *known))
    return y.astype(history.dtype) * scale[..., scored] + shift[..., scored]


def _scales(x: Window, season: int) -> tuple[Window, Window]:
    """`tsjax.data.pool.scales` of one series, as JAX can trace it."""
    level, size = (jnp.nanmean(own, axis=0, keepdims=True) for own in (x, jnp.abs(x)))
    scale = jnp.where(size > 0, pool.CONSTANT_SCALE * size, 1)
    for lag in (1, season):
        changes = jnp.abs(x[lag:] - x[:-lag])
        change = jnp.nanmean(changes, axis=0, keepdims=True)
        is_known = (~jnp.isnan(changes)).sum(0) >= lag / 2
        scale = jnp.where(is_known & (change > pool.NO_CHANGE * size), change, scale)
    is_far = jnp.abs(level) > pool.FARTHEST_LEVEL * scale
    return jnp.where(is_far, level - pool.NEARER_LEVEL * scale, 0), scale


def _filled(x: Window) -> Window:
    """`tsjax.data.fill_forward`, as JAX can trace it. It leaves NaN before the first value."""
    rows = jnp.arange(x.shape[0])[:, None]
    return jnp.take_along_axis(x, jax.lax.cummax(jnp.where(jnp.isnan(x), 0, rows)), axis=0)


def _or_zero(x: Array) -> Array:
    return jnp.where(jnp.isnan(x), 0, x)
