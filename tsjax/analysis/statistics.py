"""Whether a difference in mean error is more than the noise of seeds, and of test windows."""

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
    def power(self) -> float:
        """The sum of squares about zero. Between equal models it says nothing about `p`, so it may
        weigh comparisons (Westfall, Kropf and Finos, 2004)."""
        return self.mean**2 + sum(variance * freedom for variance, freedom in self.sources)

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
    """Twice the horizon or a 16th of the windows, whichever is longer, but at most half of them.

    That leaves about 2 degrees of freedom for a test split of three horizons, and 24 at most.
    """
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


def over_seeds(
    first: Float[np.ndarray, " seed"], second: Float[np.ndarray, " seed"], paired: bool = True
) -> Difference:
    """The first mean error minus the second, with the noise of other seeds on the same windows.

    A side with one error is taken to be free of chance. `paired` says that the seeds match.
    """
    samples = [first - second] if paired else [first, second]
    sources = [Noise(float(x.var(ddof=1)) / len(x), len(x) - 1) for x in samples if len(x) > 1]
    rounding = Noise(float(_ROUNDING * first.mean()) ** 2, _MOST_BLOCKS)
    return Difference(float(first.mean() - second.mean()), (*sources, rounding))


def over_time(
    first: Float[np.ndarray, " window"],
    second: Float[np.ndarray, " window"],
    horizon: int,
    counts: Float[np.ndarray, " window"] | None = None,
) -> Difference:
    """The first mean error minus the second, with the noise of other windows for the same models.

    Args:
        first: The error summed over each window. Windows are one step apart.
        second: The same for the rival.
        horizon: The steps of a window.
        counts: How many targets each window's sum holds; 1 by default.
    """
    counts = np.ones(len(first)) if counts is None else counts
    block = block_length(len(first), horizon)
    factor, freedom = _overlap_correction(len(first), horizon, block)
    mean = float((first - second).sum() / counts.sum())
    variance = factor * bootstrap_variance((first - second - mean * counts) / counts.mean(), block)
    rounding = float(_ROUNDING * first.sum() / counts.sum()) ** 2
    return Difference(mean, (Noise(max(rounding, float(variance)), freedom),))


def adjusted(p_values: Sequence[float], powers: Sequence[float]) -> list[float]:
    """Benjamini and Hochberg's p-values, weighted. NaN is no comparison and stays NaN.

    Half of the allowance for false verdicts is shared equally, and half by `Difference.power`. So
    a wide gap is not drowned by many narrow ones. No p-value ends below its own.
    """
    result = np.array(p_values, float)
    tested = np.isfinite(result)
    if tested.any():
        p, power = result[tested], np.array(powers)[tested] + np.finfo(float).tiny
        weighted = p / (0.5 + 0.5 * power / power.mean())
        order = np.argsort(weighted)
        by_rank = weighted[order] * len(p) / np.arange(1, len(p) + 1)
        weighted[order] = np.minimum.accumulate(by_rank[::-1])[::-1]
        result[tested] = weighted.clip(p, 1)
    return result.tolist()
