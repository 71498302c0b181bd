"""Evidence that a series repeats with one given period.

Over a whole number of cycles, whatever repeats exactly falls on the harmonics of the period, and
everything else spreads over the frequencies between them. Comparing each harmonic with its
neighbours needs no model of the noise, so a trend or a random walk cannot pass for a cycle, as
it can at a peak of the raw autocorrelation.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

_NEIGHBOURS = 12
_MAX_HARMONICS = 128
_CLEAR_LINE = 3.0
_MAX_WITNESSES = 6.0


@dataclasses.dataclass(frozen=True, eq=False)
class Cycle:
    """For each harmonic: its variance above the background, and -log of the chance of so much.

    `variance` is all there is at time scales up to twice the period.
    """

    period: int
    repeats: int
    excess: NDArray[np.float64]
    surprise: NDArray[np.float64]
    variance: float

    @classmethod
    def measure(cls, values: NDArray[np.float64], period: int) -> Self:
        """`values` is (channel, time), detrended and of unit variance."""
        repeats = values.shape[1] // period
        whole = values[:, -repeats * period :]
        spectrum = np.fft.rfft(whole)
        power = 2 * (np.abs(spectrum) ** 2).mean(axis=0) / whole.shape[1] ** 2
        lines = repeats * np.arange(1, min(period // 2, _MAX_HARMONICS) + 1)
        distance = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
        around = lines[:, None] + distance
        # As many neighbours on each side, so that a sloping background has its median at the line.
        usable = np.abs(distance) < np.maximum(lines[:, None], 4)
        usable &= (around > 0) & (around < len(power)) & (distance % repeats != 0)
        neighbours = np.sort(np.where(usable, power[around.clip(0, len(power) - 1)], np.inf))
        count = usable.sum(axis=1)
        median = neighbours[np.arange(len(lines)), count // 2] + 1e-12
        ratio = np.where(2 * lines == whole.shape[1], 0.5, 1.0) * power[lines] / median
        witnesses = _independent_channels(spectrum[:, around[0, usable[0]]])
        surprise = _line_surprise(ratio, count, witnesses)
        excess = np.where(surprise > _CLEAR_LINE, power[lines] - median, 0)
        return cls(period, repeats, excess, surprise, float(power[max(repeats // 2, 1) :].sum()))

    def beyond(self, periods: Sequence[int]) -> Self:
        """Without the harmonics that any of `periods` accounts for."""
        lines = self.repeats * np.arange(1, len(self.excess) + 1)
        own = np.ones(len(lines), dtype=bool)
        for period in periods:
            spacing = self.repeats * self.period / period
            nearest = np.maximum(np.round(lines / spacing), 1) * spacing
            own &= np.abs(lines - nearest) >= min(2, self.repeats)
        return dataclasses.replace(self, excess=self.excess[own], surprise=self.surprise[own])

    @property
    def strength(self) -> float:
        return float(self.excess.sum())

    @property
    def evidence(self) -> float:
        """-log of the chance of such harmonics in noise, by Fisher's method."""
        counts = {min(count, len(self.surprise)) for count in (1, 2, 4, 16, _MAX_HARMONICS)} - {0}
        # Close harmonics share their neighbours, and so are not quite separate witnesses.
        overlap = 1 + 1 / self.repeats
        tails = [
            _gamma_surprise(self.surprise[:count].sum(), count) / (overlap if count > 4 else 1)
            for count in counts
        ]
        return max(tails) - math.log(len(tails)) if tails else 0.0


def _independent_channels(noise: NDArray[np.complex128]) -> float:
    """How many unrelated channels would average out as well as these, from (channel, frequency)."""
    unit = noise / (np.linalg.norm(noise, axis=0) + 1e-30)
    coherence = np.abs(unit.conj().T @ unit)[np.triu_indices(noise.shape[1], 1)] ** 2
    return 1 / max(float(coherence.mean()), 1 / _MAX_WITNESSES) if len(coherence) else 1.0


def _line_surprise(
    ratio: NDArray[np.float64], neighbours: NDArray[np.int64], witnesses: float
) -> NDArray[np.float64]:
    """-log of the chance that noise has `ratio` times its neighbours' median power."""
    # Exact for one channel, whose power at a frequency is exponential.
    rank = np.arange(_NEIGHBOURS + 1)
    terms = np.log1p(ratio[:, None] / np.maximum(neighbours[:, None] - rank, 1))
    alone = np.where(rank <= neighbours[:, None] // 2, terms, 0).sum(axis=1)
    # The mean of several channels strays less: as rarely as that many exponentials' sum.
    return alone + (witnesses - 1) * np.maximum(alone - 1 - np.log(np.maximum(alone, 1)), 0)


def _gamma_surprise(total: float, count: int) -> float:
    """-log of the chance that `count` unit exponentials add up to more than `total`."""
    terms = np.cumsum(np.log(max(total, 1e-300) / np.arange(1, count)))
    return total - float(np.logaddexp.reduce(terms, initial=0.0))
