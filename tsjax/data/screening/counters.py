"""Finds where a counter, such as a meter's register, started again."""

import numpy as np

from tsjax.data.screening.column import Column

_LEAST_RISES, _MOST_FALLS = 12, 0.1
# A restart loses so many usual steps if it halves the count, and otherwise the second number.
_HALVING_FALL, _ANY_FALL = 5, 50
_LONGEST_GLITCH = 3


def restarts(column: Column) -> dict[int, float]:
    """By the place of a value: what must be added from there on for the count to go on.

    A counter that starts again at even intervals, such as each midnight, has a season instead.
    """
    x, settled = column.values, column.settled
    steps = np.diff(x)
    judged = steps[: max(settled - 1, 0)]
    rises = judged[judged > 0]
    if len(rises) < _LEAST_RISES or (judged < 0).sum() > _MOST_FALLS * len(rises):
        return {}
    usual = float(np.median(rises))
    least = np.where(x[1:] < x[:-1] / 2, _HALVING_FALL, _ANY_FALL) * usual
    found: dict[int, float] = {}
    for place in (np.flatnonzero((-steps > least) & (x[1:] >= 0)) + 1).tolist():
        halfway = (x[place] + x[place - 1]) / 2
        if place == 1 or (x[max(place - 1 - _LONGEST_GLITCH, 0) : place] < halfway).any():
            continue  # It is the end of a spike, or of a count too short to tell from one.
        fall, following = x[place - 1] - x[place], x[place : place + _LONGEST_GLITCH + 1]
        is_back = (following >= x[place - 1]) & (fall > _ANY_FALL * usual)
        back = place + int(is_back.argmax())
        if not is_back.any():
            found[place] = fall + usual
        elif back >= settled:  # Until then, nothing could tell this faulty reading from a restart.
            found |= {place: fall + usual, back: -fall - usual}
    gaps = np.diff(column.rows[[place for place in found if place < settled]])
    rhythm = np.median(gaps) if len(gaps) > 1 else column.year
    is_even = len(gaps) and np.mean(np.abs(gaps / rhythm - 1) < 0.15) >= 0.7
    return {} if is_even else found
