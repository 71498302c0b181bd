"""Measures the effect of each kind of day, and keeps the terms that predict days left out."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tsjax.data.almanac.almanac import Table
from tsjax.data.almanac.days import Days, Matrix
from tsjax.data.almanac.terms import TERMS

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
    """One after the other, the tables that help, each with no effect where it does not.

    `holidays` have each kind's number of holidays as their one column of effects. They go first.
    """
    taken = np.zeros_like(days.departures(29))
    kept: list[Table] = []
    blanks = [
        Table(t, w, np.zeros((TERMS[t].kinds, 0), "f4")) for t in terms for w in TERMS[t].widths
    ]
    for rivals in [[one] for one in holidays] + [blanks] * len(terms):
        fresh = [one for one in rivals if one.term not in {table.term for table in kept}]
        measured = (_measured(one, days, taken) for one in fresh)
        table, gains = max(measured, key=lambda one: one.gains.clip(0).sum())
        helps = gains > LEAST_GAIN
        if helps.any():
            kept.append(table._replace(effects=table.effects * helps))
        elif table.term in TERMS:
            break
        # Where holidays get no table, a model learns their shared effect from their number.
        taken += (table.effects * (helps | (table.term not in TERMS)))[table.kind(days.days)]
    return kept


def measured_again(
    days: Days, holidays: Sequence[Table], tables: Sequence[Table]
) -> Iterator[Table]:
    """The same terms for the same channels, with the effects of these days."""
    taken, counted = np.zeros_like(days.departures(29)), {one.term: one for one in holidays}
    for old in (counted | {table.term: table for table in tables}).values():
        table = _measured(counted.get(old.term, old), days, taken).table
        used = old.effects.any(0)
        taken += (table.effects * (used | (old.term in counted)))[table.kind(days.days)]
        if old is not counted.get(old.term):
            yield table._replace(effects=table.effects * used)


def _measured(blank: Table, days: Days, taken: Matrix) -> _Measured:
    """`taken` is the (day, channel) effect of earlier tables."""
    kinds, rest = blank.kind(days.days), days.departures(blank.width) - taken
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # All may be NaN.
        shared = np.zeros((len(blank.effects), rest.shape[1]))
        if blank.term not in TERMS:  # A holiday is like the others, until its own days differ.
            each = rest[kinds > 0] / blank.effects[kinds[kinds > 0]]
            shared = blank.effects * np.nan_to_num(np.nanmedian(each, axis=0))
            rest = rest - shared[kinds]
        seen, x = ~np.isnan(rest), np.nan_to_num(rest)
        own = np.stack([seen, x, x**2])
        sums = np.zeros((3, *shared.shape))
        np.add.at(sums.swapaxes(0, 1), kinds, own.swapaxes(0, 1))
        noise = 1.48 * np.nanmedian(np.abs(rest), axis=0) + _TINY
        effects, left_out = _evident(sums, noise), _evident(sums[:, kinds] - own, noise)
        # Models follow a slow swing by themselves, so only changes from day to day count.
        before, after = (
            sum(np.nanmean(np.abs(one[lag:] - one[:-lag]), axis=0) for lag in _LAGS)
            for one in (rest, rest - left_out)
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
