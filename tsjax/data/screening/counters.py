"""Finds where a counter, such as a meter's register, started again."""

import numpy as np

from tsjax.data.screening.column import Column

_LEAST_RISES, _MOST_FALLS = 12, 0.1
# A restart loses so many usual steps if it halves the count, and otherwise the second number.
_HALVING_FALL, _ANY_FALL = 5, 50
_NEAR_ZERO = 3
"""In usual steps. A count that falls less far may be a partial period, until it goes on."""
_LONGEST_GLITCH = 3
# How many of each calendar period a year has, and by what share their lengths may differ.
_IN_A_YEAR = np.array([1, 4, 12, 365.25 / 7, 365.25])
_LEEWAY = np.array([0.03, 0.03, 0.11, 0.03, 0.05])


def restarts(column: Column) -> dict[int, float]:
    """By the place of a value: what must be added from there on for the count to go on.

    A counter that starts again with each day, week, month, quarter or year has a season instead.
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
        fall = x[place - 1] - x[place]
        is_back = steps[place : place + _LONGEST_GLITCH] > 0.6 * fall
        back = place + 1 + int(is_back.argmax()) if is_back.any() else len(x)
        begun = place + (x[place] > _NEAR_ZERO * usual and place + 1 >= settled)
        # A faulty reading counts as a restart for as long as nothing can tell the two apart.
        if begun < back and (back >= settled or not is_back.any()):
            found |= {begun: fall + usual} | ({back: -fall - usual} if is_back.any() else {})
    return {} if found and _keep_to_the_calendar(column, list(found)) else found


def _keep_to_the_calendar(column: Column, places: list[int]) -> bool:
    """Whether the restarts among the settled values, or else the first, come with each period."""
    places = [place for place in places if place < column.settled] or places[:1]
    x, rows = column.values, column.rows
    periods, leeway = np.append(column.year / _IN_A_YEAR, column.season), np.append(_LEEWAY, 0)
    if len(places) > 1:
        gaps = np.diff(rows[places])
        if np.isnan(column.year) and len(gaps) > 1:
            periods[-1] = np.median(gaps)
    else:  # The count says for how long it had run.
        last = int(x[: places[0]].argmax())
        gaps = np.array([x[last] * (rows[last] - rows[0]) / (x[last] - x[0] or np.nan)])
        leeway += 0.15
    is_even = (np.abs(gaps[:, None] / periods - 1) <= leeway).mean(0) >= 0.7
    ends = rows[places[0]] - rows[0], rows[column.settled - 1] - rows[places[-1]]
    return bool((is_even & (max(ends) <= (1.1 + leeway) * periods)).any())
