"""The fixed intervals of runs that began before edition 4, from their validation errors."""

import tempfile
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from tsjax.errors import UserError
from tsjax.forecast.conformal import fewest_errors, half_widths, level_text
from tsjax.forecast.ensemble import Ensemble
from tsjax.wording import counted, listed

MEMORY = 256 * 2**20
"""Validation errors beyond this many bytes wait in a temporary file."""

Errors = NDArray[np.float32]


def fixed_widths(ensemble: Ensemble, levels: list[float], notes: list[str]) -> NDArray[np.float64]:
    """Standardised half-widths, (level, output, step). NaN for a channel with no error."""
    splits = ensemble.dataset.splits
    # Every validation row is a target at as many steps as it can be. Whole windows alone would
    # leave 30 rows with 7 errors at each of 24 steps, where the first step can have 30.
    origins = range(splits.train_end, splits.val_end)
    found = [
        half_widths(errors, levels)
        for errors in _by_channel(ensemble.errors(origins, splits.val_end), ensemble.horizon)
    ]
    widths, radii = (np.stack(arrays, axis=1) for arrays in zip(*found, strict=True))
    notes.append(
        f"Intervals: conformal, for each channel and step, from the errors on "
        f"{counted(len(origins), 'validation row')}."
    )
    notes += _caveats(ensemble, levels, radii)
    return widths


def _by_channel(batches: Iterable[Errors], steps: int) -> Iterator[Errors]:
    """Turns batches of (window, channel, step) into each channel's (window, step)."""
    try:
        with tempfile.SpooledTemporaryFile(MEMORY) as file:
            blocks, channels = [], 0
            for batch in batches:
                channels = batch.shape[1]
                blocks.append((file.tell(), batch.nbytes // channels))
                file.write(batch.swapaxes(0, 1).tobytes())
            for channel in range(channels):
                parts = []
                for start, size in blocks:
                    file.seek(start + channel * size)
                    parts.append(file.read(size))
                yield np.frombuffer(b"".join(parts), np.float32).reshape(-1, steps)
    except OSError as error:
        raise UserError(
            f"Cannot keep the validation errors in a temporary file: {error.strerror}. "
            "Set TMPDIR to a folder with more room, or ask for a shorter --horizon."
        ) from error


def _caveats(ensemble: Ensemble, levels: list[float], radii: NDArray[np.int64]) -> Iterator[str]:
    splits, names = ensemble.dataset.splits, np.array(ensemble.outputs.names, object)
    values = ensemble.dataset.series.values[splits.train_end : splits.val_end]
    rows = (~np.isnan(values[:, ensemble.outputs.places])).sum(axis=0)
    if not rows.all():
        yield f"Warning: no validation value, so no interval, for {listed(names[rows == 0])}."
    for level, radius in zip(levels, radii, strict=True):
        name, needed = f"{level_text(level)}%", fewest_errors(level)
        if pooled := int(radius.any(axis=0).sum()):
            yield (
                f"{name} takes {needed:,} errors, and {pooled:,} of the {ensemble.horizon:,} steps "
                f"have fewer. They borrow from neighbours up to {counted(radius.max(), 'step')} "
                "away, so their intervals are approximate."
            )
        # Errors at one row are near copies of each other, so pooling cannot make up for few rows.
        if (short := (rows > 0) & (rows < needed)).any():
            fewest = int(rows[short].min())
            yield (
                f"Warning: too few validation values for {name} in {listed(names[short])}: "
                f"{fewest:,} support at most {1000 * fewest // (fewest + 1) / 10:g}%, so expect "
                "less than the level. Use a lower --level or a longer series."
            )
