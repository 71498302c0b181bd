"""An ensemble as one `jax.export` program, from the user's units to the user's units."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from tsjax.errors import unknown
from tsjax.forecast.choice import Choice
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.floor import Floor, checked_floor, floors, stored_outputs
from tsjax.forecast.forecaster import Forecaster
from tsjax.forecast.outputs import destination, write_bytes
from tsjax.store.results import Results
from tsjax.wording import listed

PLATFORMS = ("cpu", "cuda", "tpu")
RESOLUTION = 1e-3
"""float32 will do if it resolves this share of every channel's standard deviation."""

Rows = Float[Array, "batch time channel"]


def write_export(
    results: Results, path: Path, choice: Choice, dtype: str | None, floor: Floor = None
) -> list[str]:
    """Writes the file, and returns lines that say what it holds and how to call it."""
    if dtype not in (None, "float32", "float64"):
        raise unknown("--dtype", dtype, ("float32", "float64"))
    path = destination(path, results)
    notes: list[str] = []
    floor = checked_floor(floor)
    ensemble = Forecaster.of(results, choice, None, notes).final
    lowest = floors(floor, ensemble, stored_outputs(ensemble))
    if floor in (None, "auto") and (held := np.isfinite(lowest)).any():
        names = listed(np.array(ensemble.outputs.names, object)[held])
        notes.append(f"The file keeps {names} at 0 or above. --floor none allows less.")
    coarse = _too_fine_for_float32(ensemble)
    dtype = dtype or ("float64" if coarse else "float32")
    if coarse:
        effect = "so the file takes float64" if dtype == "float64" else "so use --dtype float64"
        notes.append(f"float32 would round away the variation of {listed(coarse)}, {effect}.")
    write_bytes(exported(ensemble, dtype, lowest).serialize(), path)
    return [
        *notes,
        f"Wrote {path}. With jax and flatbuffers installed:",
        "",
        *_usage(ensemble, path, dtype),
        "",
        "JAX guarantees such a file for six months of its releases, counted from this one "
        f"({jax.__version__}). Keep the run folder, and export again for a later JAX.",
    ]


def exported(ensemble: Ensemble, dtype: str, lowest: ArrayLike = -np.inf) -> jax.export.Exported:
    """`(history, origin) -> forecast` for any batch size. Only the scaling is done in `dtype`."""
    (batch,) = jax.export.symbolic_shape("batch")
    inputs, outputs = ensemble.inputs.scaler, ensemble.outputs.scaler
    shape = (batch, ensemble.lookback, len(ensemble.inputs.names))
    origins = jax.ShapeDtypeStruct((batch,), np.int32)

    # Mapped over single windows, a model never meets a symbolic size, which it may not support.
    def one(x: Float[Array, "time channel"], origin: Int[Array, ""]) -> Array:
        return ensemble(_fill_forward(x).T[None], origin[None], ~jnp.isnan(x).T[None])[0].T

    # Traced apart from the scaling, so that 64-bit mode cannot change the model's own types.
    model = jax.export.export(jax.jit(jax.vmap(one)), platforms=PLATFORMS)(
        jax.ShapeDtypeStruct(shape, np.float32), origins
    )

    def forecast(history: Rows, origin: Int[Array, " batch"]) -> Rows:
        x = (history - inputs.mean.astype(dtype)) / inputs.std.astype(dtype)
        y = model.call(x.astype(np.float32), origin).astype(dtype)
        y = y * outputs.std.astype(dtype) + outputs.mean.astype(dtype)
        return jnp.maximum(y, np.asarray(lowest, dtype))

    with jax.enable_x64(dtype == "float64"):
        history = jax.ShapeDtypeStruct(shape, np.dtype(dtype))
        return jax.export.export(jax.jit(forecast), platforms=PLATFORMS)(history, origins)


def _fill_forward(x: Float[Array, "time channel"]) -> Float[Array, "time channel"]:
    """`tsjax.data.fill_forward`, as JAX can trace it."""
    latest = jax.lax.cummax(jnp.where(jnp.isnan(x), 0, jnp.arange(len(x))[:, None]))
    filled = jnp.take_along_axis(x, latest, axis=0)
    return jnp.where(jnp.isnan(filled), 0, filled)


def _too_fine_for_float32(ensemble: Ensemble) -> list[str]:
    scaler = ensemble.inputs.scaler
    coarse = np.abs(scaler.mean) * np.finfo(np.float32).eps > RESOLUTION * scaler.std
    return [name for name, lost in zip(ensemble.inputs.names, coarse, strict=True) if lost]


def _usage(ensemble: Ensemble, path: Path, dtype: str) -> list[str]:
    series, inputs, outputs = ensemble.dataset.series, ensemble.inputs, ensemble.outputs
    code = [
        "import jax, numpy as np",
        *(['jax.config.update("jax_enable_x64", True)'] if dtype == "float64" else []),
        f'model = jax.export.deserialize(bytearray(open({str(path)!r}, "rb").read()))',
        f"forecast = model.call(np.asarray(history, np.{dtype}), np.asarray(origin, np.int32))",
    ]
    first = f" ({series.clock.start}, step {series.clock.frequency})" if series.clock else ""
    origin = (
        f"steps from the first training row{first} to the first forecast step; "
        f"{len(series.values)} just after the run's data"
        if ensemble.needs_origin
        else "any value, since this model has no phase"
    )
    channels = "the same channels" if outputs.names == inputs.names else repr(outputs.names)
    least = ensemble.least_rows
    short = f"; all but the last {least} rows may be NaN" if least < ensemble.lookback else ""
    return [
        *(f"    {line}" for line in code),
        "",
        f"history:  (batch, {ensemble.lookback}, {len(inputs.names)}) in the data's units, oldest "
        f"row first, NaN where missing{short}; channels {inputs.names!r}",
        f"origin:   (batch,), {origin}",
        f"forecast: (batch, {ensemble.horizon}, {len(outputs.names)}), {channels}",
    ]
