"""Which terms of a data set's almanac a trial uses, and what the user is told of them."""

from collections.abc import Iterable, Iterator
from typing import Any

from tsjax import models
from tsjax.data import Dataset
from tsjax.data.almanac.terms import HOURS, TERMS
from tsjax.data.calendar_terms import HOLIDAYS
from tsjax.errors import unknown
from tsjax.models.fitters import Fitter
from tsjax.spec.settings import Settings
from tsjax.spec.trial import Trial

_MEANINGS = {HOURS: "the local time across changes of the clock"} | {
    name: term.meaning for name, term in TERMS.items()
}


def calendar_terms(
    asked: Any, settings: Settings, fitter: Fitter, dataset: Dataset
) -> tuple[str, ...]:
    """Those that were asked for, as `auto`, `none` or `hours+date`, and that the almanac has.

    Unasked, a built-in model gets the local hours, and each holiday of `--future` if it learns.
    """
    if asked is None:
        is_built_in = settings["model"] not in models.SOURCES
        asked = [HOURS] * is_built_in + [HOLIDAYS] * (fitter.kind != "untrained")
    parts = asked if isinstance(asked, list | tuple) else str(asked).split("+")
    names = {str(part).strip().partition(":")[0] for part in parts}
    known = ("auto", "none", *_MEANINGS, HOLIDAYS)
    for name in names - {*known}:
        raise unknown("value of calendar_terms", name, known)
    if not (almanac := dataset.almanac):
        return ()
    reach = max(settings["lookback"], settings["period"], *settings["extra_periods"])
    idle = [HOURS] if almanac.changes and reach < almanac.changes.day else []
    terms = (term for term in almanac.terms if term not in idle)
    return tuple(term for term in terms if names & {"auto", term.partition(":")[0]})


def described(trials: Iterable[Trial]) -> Iterator[str]:
    """A sentence on the terms that these trials use, if there are any."""
    if terms := dict.fromkeys(term for trial in trials for term in trial.calendar_terms):
        meanings = "; ".join(_MEANINGS.get(term, f"each of {term}") for term in terms)
        yield (
            f"The models follow the calendar: {meanings}. A sweep with --set calendar_terms=none "
            "counts steps alone."
        )
