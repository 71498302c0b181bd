"""The periods that stand out in a scan of errors over many periods."""

import math
from collections.abc import Mapping
from statistics import median

# A period must gain this share of what the best one gains over the typical period.
_LEAST_SHARE = 0.1


def peaks(errors: Mapping[int, float], most: int) -> list[int]:
    """The periods that beat both their neighbours and most other periods, best first."""
    periods = sorted(errors)
    curve = [math.inf, *(errors[period] for period in periods), math.inf]
    typical = median(errors.values())
    bar = typical - _LEAST_SHARE * (typical - min(curve))
    found = [
        period
        for period, before, own, after in zip(periods, curve, curve[1:], curve[2:], strict=False)
        if own < before and own <= after and own <= bar
    ]
    return sorted(found, key=errors.__getitem__)[:most]
