"""Writes an ensemble as one `jax.export` file, and says how to call it."""

from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from tsjax.data.calendar_terms import meaning
from tsjax.errors import unknown
from tsjax.forecast.choice import Choice
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.export.program import exported
from tsjax.forecast.floor import Floor, checked_floor, floors, negative_in_run
from tsjax.forecast.forecaster import Forecaster
from tsjax.forecast.notes import taking_notes
from tsjax.forecast.outputs import destination, write_bytes
from tsjax.store.results import Results
from tsjax.wording import listed

RESOLUTION = 1e-3
"""float32 will do if it resolves this share of every channel's standard deviation."""


def write_export(
    results: Results, path: Path, choice: Choice, dtype: str | None, floor: Floor = None
) -> list[str]:
    """Writes the file, and returns lines that say what it holds and how to call it."""
    if dtype not in (None, "float32", "float64"):
        raise unknown("--dtype", dtype, ("float32", "float64"))
    path = destination(path, results)
    floor = checked_floor(floor)
    with taking_notes() as notes:
        ensemble = Forecaster.of(results, choice, None).final
    held = np.isfinite(floors(floor, ensemble, negative_in_run(ensemble)))
    if floor in (None, "auto") and ensemble.dataset.scheme.stands_alone:
        notes.append("The file keeps a history that was never negative at 0 or above.")
    elif floor in (None, "auto") and held.any():
        names = listed(np.array(ensemble.outputs.names, object)[held])
        notes.append(f"The file keeps {names} at 0 or above. --floor none allows less.")
    if ensemble.dataset.screening:
        notes.append("The file takes its history as it is, so mend any outlier or restart first.")
    coarse = _too_fine_for_float32(ensemble)
    dtype = dtype or ("float64" if coarse else "float32")
    if coarse:
        effect = "so the file takes float64" if dtype == "float64" else "so use --dtype float64"
        notes.append(f"float32 would round away the variation of {listed(coarse)}, {effect}.")
    write_bytes(exported(ensemble, dtype, floor).serialize(), path)
    return [
        *notes,
        f"Wrote {path}. With jax and flatbuffers installed:",
        "",
        *_usage(ensemble, path, dtype),
        "",
        "JAX guarantees such a file for six months of its releases, counted from this one "
        f"({jax.__version__}). Keep the run folder, and export again for a later JAX.",
    ]


def _too_fine_for_float32(ensemble: Ensemble) -> list[str]:
    scheme = ensemble.inputs.scheme
    coarse = np.abs(scheme.shift) * np.finfo(np.float32).eps > RESOLUTION * scheme.scale
    return [name for name, lost in zip(ensemble.inputs.names, coarse.T, strict=True) if lost.any()]


def _usage(ensemble: Ensemble, path: Path, dtype: str) -> list[str]:
    series, inputs, outputs = ensemble.dataset.series, ensemble.inputs, ensemble.outputs
    arguments = f"np.asarray(history, np.{dtype}), np.asarray(origin, np.int32)"
    arguments += f", np.asarray(future, np.{dtype})" if series.known else ""
    code = [
        "import jax, numpy as np",
        *(['jax.config.update("jax_enable_x64", True)'] if dtype == "float64" else []),
        f'model = jax.export.deserialize(bytearray(open({str(path)!r}, "rb").read()))',
        f"forecast = model.call({arguments})",
    ]
    first = f" ({series.clock.start}, step {series.clock.frequency})" if series.clock else ""
    rows, least = str(ensemble.lookback), ensemble.least_rows
    short = f"; all but the last {least} rows may be NaN" if least < ensemble.lookback else ""
    after = f"; {len(series.values)} just after the run's data"
    if ensemble.dataset.scheme.stands_alone:
        rows, after = "any number", ""
        short = "; give all rows of a series, which set its scale, after NaN if it is shorter"
    origin = (
        f"steps from the first training row{first} to the first forecast step{after}"
        if ensemble.needs_origin or any(member.task.almanac for member in ensemble.members)
        else "any value, since this model has no phase"
    )
    channels = "the same channels" if outputs.names == inputs.names else repr(outputs.names)
    return [
        *(f"    {line}" for line in code),
        "",
        f"history:  (batch, {rows}, {len(inputs.names)}) in the data's units, oldest "
        f"row first, NaN where missing{short}; channels {inputs.names!r}",
        f"origin:   (batch,), {origin}",
        *_future_usage(ensemble),
        f"forecast: (batch, {ensemble.horizon}, {len(outputs.names)}), {channels}",
    ]


def _future_usage(ensemble: Ensemble) -> Iterator[str]:
    encoder, known = ensemble.dataset.encoder, ensemble.dataset.series.known
    if not (encoder and known):
        return
    lookback, horizon = ensemble.lookback, ensemble.horizon
    yield (
        f"future:   (batch, {lookback + horizon}, {len(encoder.names)}), the known inputs at the "
        f"last {lookback} rows of history and the {horizon} steps after them:"
    )
    for name, categories in zip(encoder.names, encoder.categories, strict=True):
        what = "in the data's units" if categories is None else f"the place in {list(categories)!r}"
        yield f"            {name!r}: {meaning(name) if name in known.terms else what}"
