"""Measures the effect of each kind of day, and keeps the terms that predict days left out."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsjax.data.almanac.almanac import Counts, Table
from tsjax.data.almanac.days import Days, Matrix
from tsjax.data.almanac.terms import DATE, TERMS

LEAST_GAIN = 0.02
"""A term must lower a channel's errors by this share."""
# An effect counts from so many standard errors on: of days in general, and of its own kind. A
# single event among ordinary days is always exactly one of the latter.
_OF_ALL, _OF_KIND = 3.3, 1.5
_LAGS, _TINY = (1, 7), 1e-6


class _Measured(NamedTuple):
    table: Table
    gains: Matrix
    """For each channel: the share of its errors that the table removes on days left out."""


def chosen_tables(days: Days, holidays: Sequence[Table], terms: Sequence[str]) -> list[Table]:
    """The tables that help, each with no effect where it does not.

    `holidays` have each kind's number of holidays as their one column of effects. They go first,
    and the date goes last, since it could stand in for any other term.
    """
    blanks = [
        Table(t, w, np.zeros((TERMS[t].kinds, 0), "f4")) for t in terms for w in TERMS[t].widths
    ]
    dates = [blank for blank in blanks if blank.term == DATE]
    monthly = [blank for blank in blanks if blank.term != DATE]
    kept = _extended([], holidays, days)
    # One term of the month can take a part of another's effect, so each gets its turn to go first.
    firsts = (_extended(kept, [blank], days) for blank in monthly)
    orders = [_extended(first, monthly, days) for first in firsts if len(first) > len(kept)]
    kept = min(orders, key=_share_left, default=kept)
    return [one.table for one in _extended(kept, dates, days)]


def _extended(kept: list[_Measured], blanks: Sequence[Table], days: Days) -> list[_Measured]:
    """With the best of these terms added, then the best for what that leaves, and so on."""
    tables = [one.table for one in kept]
    fresh = (blank for blank in blanks if blank.term not in {table.term for table in tables})
    measured = [_measured(blank, days, tables) for blank in fresh]
    if not (helping := [one for one in measured if one.gains.max() > LEAST_GAIN]):
        return kept
    table, gains = min(helping, key=lambda one: _share_left([one]))
    best = _Measured(_only(table, (gains > LEAST_GAIN).astype(np.int32)), gains)
    return _extended([*kept, best], blanks, days)


def _share_left(tables: list[_Measured]) -> float:
    """Of the errors, as a mean over the channels. Each table pays the `LEAST_GAIN`."""
    return float(np.prod([1 - (one.gains - LEAST_GAIN).clip(0) for one in tables], axis=0).mean())


def _only(table: Table, helps: Counts) -> Table:
    return table._replace(effects=table.effects * (helps > 0), helps=helps)


def measured_again(days: Days, holidays: Sequence[Table], tables: Sequence[Table]) -> list[Table]:
    """The same terms for the same channels, with the effects of these days."""
    counted, fresh = {one.term: one for one in holidays}, list[Table]()
    for old in tables:
        fresh.append(_only(_measured(counted.get(old.term, old), days, fresh).table, old.helps))
    return fresh


def _measured(blank: Table, days: Days, earlier: Sequence[Table]) -> _Measured:
    """In what the `earlier` tables leave."""
    taken = sum(table.effects[table.kind(days.days)] for table in earlier)
    kinds, whole = blank.kind(days.days), days.departures(blank.width) - taken
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # All may be NaN.
        noise = 1.48 * np.nanmedian(np.abs(whole), axis=0) + _TINY
        shared = np.zeros((len(blank.effects), whole.shape[1]))
        if blank.term not in TERMS:  # A holiday is like the others, until its own days differ.
            each = whole[kinds > 0] / blank.effects[kinds[kinds > 0]]
            usual, count = np.nanmedian(each, axis=0), (~np.isnan(each)).sum(0)
            shared = blank.effects * np.where(count * usual**2 > (_OF_ALL * noise) ** 2, usual, 0)
        rest = whole - shared[kinds]
        seen, x = ~np.isnan(rest), np.nan_to_num(rest)
        own = np.stack([seen, x, x**2])
        sums = np.zeros((3, *shared.shape))
        np.add.at(sums.swapaxes(0, 1), kinds, own.swapaxes(0, 1))
        effects, left_out = _evident(sums, noise), _evident(sums[:, kinds] - own, noise)
        # Models follow a slow swing by themselves, so only changes from day to day count.
        before, after = (
            sum(np.nanmean(np.abs(one[lag:] - one[:-lag]), axis=0) for lag in _LAGS)
            for one in (whole, rest - left_out)
        )
    gains = np.nan_to_num((before - after) / (before + _TINY))
    return _Measured(blank._replace(effects=(shared + effects).astype(np.float32)), gains)


def _evident(sums: Matrix, noise: Matrix) -> Matrix:
    """From counts, sums and sums of squares to means, of which the doubtful ones are zero."""
    count = np.maximum(sums[0], 1)
    mean = sums[1] / count
    spread = np.maximum(sums[2] - count * mean**2, 0) / np.maximum(count - 1, 1)
    doubt = np.maximum((_OF_ALL * noise) ** 2, _OF_KIND**2 * spread) / (count * mean**2 + _TINY**2)
    return np.nan_to_num(mean * (1 - doubt**2).clip(0) * (sums[0] > 0))
