"""Whether a difference in mean error is more than the noise of seeds and of test windows."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import optimize, special

_MOST_BLOCKS = 16
"""Errors also persist beyond the overlap, so a long test split gets longer blocks, not more."""
_ROUNDING = 1e-6
"""Errors that agree to float32's precision are equal, however steady their difference."""
_SMALLEST_P = 1e-12


class Noise(NamedTuple):
    """One source's estimated variance of a mean, and that estimate's degrees of freedom."""

    variance: float
    freedom: float


@dataclasses.dataclass(frozen=True)
class Difference:
    mean: float
    sources: tuple[Noise, ...]

    def margin(self, alpha: float) -> float:
        """Half the width of the 1 - alpha interval: each source's own t margin, in quadrature.

        This is Banerjee's rule. Welch's pooled degrees of freedom raise too many false alarms
        with two or three seeds, most of all at the small alphas that a correction asks for.
        """
        margins = (math.sqrt(v) * special.stdtrit(df, alpha / 2) for v, df in self.sources)
        return math.hypot(*margins)

    @property
    def p(self) -> float:
        """Two-sided: the alpha at which the interval just reaches zero."""

        def excess(log_alpha: float) -> float:
            return self.margin(math.exp(log_alpha)) - abs(self.mean)

        if excess(0.0) >= 0:
            return 1.0
        if excess(math.log(_SMALLEST_P)) <= 0:
            return _SMALLEST_P
        return math.exp(optimize.brentq(excess, math.log(_SMALLEST_P), 0.0, xtol=1e-6))


def block_length(windows: int, horizon: int) -> int:
    """Twice the overlap if the test split has room for two such blocks."""
    return max(1, min(windows // 2, max(2 * horizon, windows // _MOST_BLOCKS)))


def _block_weights(windows: int, block: int) -> Float[np.ndarray, " frequency"]:
    """The weight of each non-zero frequency in the variance of a mean of circular blocks."""
    return np.abs(np.fft.fft(np.ones(block), windows)[1:]) ** 2 / (block * windows)


def bootstrap_variance(series: Float[np.ndarray, "... window"], block: int) -> np.ndarray:
    """The variance of the mean under the circular block bootstrap, with endless resamples."""
    windows = series.shape[-1]
    periodogram = np.abs(np.fft.fft(series)[..., 1:]) ** 2 / windows
    return periodogram @ _block_weights(windows, block) / windows


def _overlap_correction(windows: int, horizon: int, block: int) -> tuple[float, float]:
    """The factor that unbiases `bootstrap_variance`, and its degrees of freedom.

    Blocks cut the correlation at their edges and are centred on their own mean. Both losses are
    known for errors that are correlated as far as their windows overlap.
    """
    lags = np.arange(windows)
    covariance = np.maximum(0, 1 - lags / horizon) * (1 - lags / windows)
    periodogram = 2 * np.fft.fft(covariance).real - covariance[0]
    terms = periodogram[1:] * _block_weights(windows, block)
    return periodogram[0] / terms.sum(), terms.sum() ** 2 / (terms**2).sum()


def difference(
    first: Float[np.ndarray, "seed window"],
    second: Float[np.ndarray, "seed window"],
    horizon: int,
    counts: Float[np.ndarray, " window"] | None = None,
    paired: bool = True,
) -> Difference:
    """The first mean error minus the second, from their errors on the same windows.

    Args:
        first: The error of each seed, summed over each window. Windows are one step apart.
        second: The same for the rival.
        horizon: The steps of a window.
        counts: How many targets each window's sum holds; 1 by default.
        paired: Whether the rows of both are the same seeds.
    """
    windows = first.shape[1]
    counts = np.ones(windows) if counts is None else counts
    block = block_length(windows, horizon)
    factor, freedom = _overlap_correction(windows, horizon, block)

    def means(sums: np.ndarray) -> np.ndarray:
        return sums.sum(-1, keepdims=True) / counts.sum()

    def over_windows(sums: np.ndarray) -> np.ndarray:
        return factor * bootstrap_variance((sums - means(sums) * counts) / counts.mean(), block)

    gap = first.mean(0) - second.mean(0)
    of_windows, sources = float(over_windows(gap)), []
    for sums in [first - second] if paired else [first, second]:
        if (seeds := len(sums)) > 1:
            sources.append(Noise(float(means(sums).var(ddof=1)) / seeds, seeds - 1))
            # One seed's luck on particular windows shows in both sources, and must count once.
            of_windows -= over_windows(sums - sums.mean(0)).sum() / (seeds - 1) / seeds
    rounding = float(_ROUNDING * means(first).mean()) ** 2
    return Difference(means(gap).item(), (Noise(max(rounding, of_windows), freedom), *sources))


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's adjusted p-values, in the order given. NaN is no comparison and stays NaN."""
    p = np.asarray(p_values, float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted.tolist()
