"""The periods that stand out in a scan of errors over many periods."""

import math
from collections.abc import Mapping
from statistics import median

# A peak must gain this share of the error, and this share of what the best period gains.
_LEAST_GAIN, _LEAST_SHARE = 0.002, 0.1


def peaks(errors: Mapping[int, float], most: int) -> list[int]:
    """The periods that beat their neighbours, the median period and no cycle at all, best first."""
    periods = sorted(errors)
    curve = [math.inf, *(errors[period] for period in periods), math.inf]
    plain = min(median(errors.values()), errors.get(1, math.inf))
    bar = plain - max(_LEAST_GAIN * plain, _LEAST_SHARE * (plain - min(curve)))
    found = [
        period
        for period, before, own, after in zip(periods, curve, curve[1:], curve[2:], strict=False)
        if own < before and own <= after and own < bar
    ]
    return sorted(found, key=errors.__getitem__)[:most]
