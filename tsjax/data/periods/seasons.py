"""The seasons that classical models are given: the calendar's usual ones, and those found."""

from tsjax.data.series import Series
from tsjax.data.usual import usual_seasons

# Beyond a week of five-minute steps, a second season costs more than it is likely to gain.
_LONGEST_SECOND = 2016


def seasons(series: Series, found: tuple[int, ...], rows: int) -> tuple[int, ...]:
    """At most two that fit twice into `rows`, the shorter first. `found` has the best first."""
    usual = usual_seasons(series)
    wanted = dict.fromkeys((*usual[:1], *found, *usual[1:]))
    fitting = [period for period in wanted if 2 * period <= rows]
    short = [period for period in fitting if period <= _LONGEST_SECOND]
    return tuple(sorted(short[:2] or fitting[:1]))
