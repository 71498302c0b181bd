"""Split-conformal intervals, which older runs keep: one width for each channel and step."""

import tempfile
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsjax.data.past import Past
from tsjax.errors import UserError
from tsjax.forecast.ensemble import Ensemble, Forecasts
from tsjax.forecast.intervals.levels import exact_share, fewest_errors, level_text
from tsjax.forecast.intervals.method import Intervals, Widths
from tsjax.wording import counted, listed

MEMORY = 256 * 2**20
"""Validation errors beyond this many bytes wait in a temporary file."""

Errors = NDArray[np.float32]


class Fixed(Intervals):
    def around(
        self, past: Past, batches: Iterable[Forecasts]
    ) -> Iterator[tuple[Forecasts, Widths]]:
        widths = self._widths_and_radii()[0][:, None]
        return ((batch, widths.repeat(len(batch.origins), axis=1)) for batch in batches)

    def described(self) -> Iterator[str]:
        splits = self.judged.dataset.splits
        rows = counted(splits.val_end - splits.train_end, "validation row")
        yield f"Intervals: conformal, for each channel and step, from the errors on {rows}."
        yield from _caveats(self.judged, self.levels, self._widths_and_radii()[1])

    def _widths_and_radii(self) -> list[NDArray[Any]]:
        """The `half_widths` as (level, output, step). NaN for a channel with no error."""
        judged, splits = self.judged, self.judged.dataset.splits

        def find() -> list[NDArray[Any]]:
            # Every validation row is a target at as many steps as it can be. Whole windows alone
            # would leave 30 rows with 7 errors at each of 24 steps, where the first can have 30.
            batches = judged.forecasts(range(splits.train_end, splits.val_end), end=splits.val_end)
            errors = _by_channel((np.abs(b.forecast - b.target) for b in batches), judged.horizon)
            found = (half_widths(of_channel, self.levels) for of_channel in errors)
            return [np.stack(arrays, axis=1) for arrays in zip(*found, strict=True)]

        return self.forecaster.remembered((Fixed, *self.levels), find)


def half_widths(
    errors: NDArray[np.float32], levels: list[float]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """For (window, step) errors with NaN for none: (level, step) half-widths and pooling radii.

    A step with too few errors for a level borrows those of the steps within the least radius
    that gives enough. If all steps together have too few, the largest error stands in.
    """
    ordered = np.sort(errors.T, axis=1)
    counts = (~np.isnan(ordered)).sum(axis=1)
    widths = np.full((len(levels), len(counts)), np.nan)
    radii = np.zeros(widths.shape, np.int64)
    if not counts.any():
        return widths, radii
    for row, level in enumerate(levels):
        share, needed = exact_share(level), min(fewest_errors(level), int(counts.sum()))
        ranks = _ranks(counts, share)
        widths[row] = ordered[np.arange(len(counts)), ranks - 1]
        for step in np.flatnonzero(counts < needed):
            distance = np.abs(np.arange(len(counts)) - step)
            radius = np.searchsorted(np.bincount(distance, counts).cumsum(), needed)
            near = distance <= radius
            pool = np.sort(ordered[near, : counts[near].max()], axis=None)
            widths[row, step] = pool[_ranks(counts[near].sum(keepdims=True), share)[0] - 1]
            radii[row, step] = radius
    # Levels may pool different steps, and a higher one must still contain a lower one.
    return np.maximum.accumulate(widths, axis=0), radii


def _ranks(counts: NDArray[np.int64], share: Fraction) -> NDArray[np.int64]:
    ranks = -((counts.astype(object) + 1) * -share.numerator // share.denominator)
    return np.minimum(ranks.astype(np.int64), counts)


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
