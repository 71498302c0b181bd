"""Splits a family only where its lanes would waste more arithmetic than a compilation costs."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tsjax.engine.family import Family
from tsjax.engine.planning.prices import lane_seconds, with_more_seeds
from tsjax.engine.planning.sharing import exact_key, phases_key, priced_settings
from tsjax.engine.runtime import Speed
from tsjax.spec.trial import Trial, grouped

# Pricing a part needs a trace, so a setting with many values is cut in only a few places at a time.
_MOST_CUTS = 3


class _Priced(NamedTuple):
    family: Family
    seconds: float
    """Of training and compiling."""


def cheapest_parts(family: Family, speed: Speed) -> list[Family]:
    """Halve the family by one setting after another, for as long as that saves time.

    A family that comes with its phases joined may also get a program for each phase.
    """
    whole = _priced(family, speed)
    if math.isinf(whole.seconds):
        parts = grouped(family.trials, lambda trial: exact_key(trial, family.datasets))
        return [dataclasses.replace(family.part(part), joins_phases=False) for part in parts]
    if whole.seconds < 2 * speed.compile_seconds:
        return [whole.family]
    totals = [(sum(_priced(h, speed).seconds for h in cut), cut) for cut in _cuts(family)]
    seconds, halves = min(totals, key=lambda total: total[0], default=(math.inf, []))
    if seconds >= whole.seconds:
        return [whole.family]
    return [part for half in halves for part in cheapest_parts(half, speed)]


def _priced(family: Family, speed: Speed) -> _Priced:
    def at_its_price(family: Family) -> _Priced:
        work = with_more_seeds(family.trials) * lane_seconds(family, speed)
        return _Priced(family, work + family.programs * speed.compile_seconds)

    whole = at_its_price(family)
    phased = dataclasses.replace(family, joins_phases=False)
    can_part = family.joins_phases and len(set(map(phases_key, family.trials))) == 1
    if not can_part or whole.seconds < phased.programs * speed.compile_seconds:
        return whole
    return min(whole, at_its_price(phased), key=lambda way: way.seconds)


def _cuts(family: Family) -> Iterator[list[Family]]:
    """Ways to halve it: between the values of a priced setting, or between lengths of the data."""
    for key in _orders(family):
        parts = sorted(grouped(family.trials, key), key=lambda part: key(part[0]))
        places = np.linspace(0, len(parts), min(len(parts), _MOST_CUTS + 1) + 1)[1:-1]
        for place in places.round().astype(int):
            first = {trial for part in parts[:place] for trial in part}
            yield [family.part(half) for half in grouped(family.trials, first.__contains__)]


def _orders(family: Family) -> Iterator[Callable[[Trial], Any]]:
    def by(name: str) -> Callable[[Trial], Any]:
        return lambda trial: (0, trial[name]) if type(trial[name]) is int else (1, str(trial[name]))

    # The other lanes' losses fuse into one small kernel, so no cut between them would pay.
    yield from (by(name) for name in priced_settings(family.trials[0]) if name != "loss")
    yield lambda trial: len(family.dataset_of(trial).values)
