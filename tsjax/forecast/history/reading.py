"""Reads new data as the run's own was read."""

import dataclasses
import shlex
from typing import Any

from tsjax.data import ReadOptions, Series, Source, load
from tsjax.errors import UserError
from tsjax.store.record import Status
from tsjax.store.results import Results

_DATES = ("date_order", "date_format")
_MEANING = (
    *("missing", "timezone", "frequency", "series", "future"),
    *("fill", "calendar", "aggregate", "outliers"),
)


def read_new(
    results: Results, data: Source | None, read: ReadOptions | None, trained_on: str | None
) -> tuple[Series | None, bool, list[str]]:
    """The series, whether a zone was named for it, and notes. A given flag beats the run's."""
    given = (read or ReadOptions()).given()
    if data is None:
        if given.keys() - {"outliers"}:
            raise UserError("The reading flags say how to read --data, which was not given.")
        return None, False, []
    kept = {k: v for k, v in _remembered(results, trained_on).items() if k not in given}
    if given.keys() & _DATES:
        kept = {name: value for name, value in kept.items() if name not in _DATES}
    firsts = {trial.series: trial for trial in results.finished(Status.DONE)}.values()
    stored = {trial: results.dataset(trial).series for trial in firsts}
    own = {t.data: series for t, series in stored.items() if trained_on in (None, t.data)}
    like = next(iter(own.values())) if len(own) == 1 else None
    series, used = _load(data, _of_clock([*stored.values()]), kept, given, like)
    notes = [f"Read with the run's own {_flags(used)}."] if used else []
    if unused := {name: value for name, value in kept.items() if name not in used}:
        notes.append(f"The run's own {_flags(unused)} did not fit this data, and went unused.")
    notes += [f"{series.name}: {note}" for note in series.notes]
    return series, "timezone" in used | given, notes


def _load(
    data: Source,
    known: dict[str, Any],
    kept: dict[str, Any],
    given: dict[str, Any],
    like: Series | None,
) -> tuple[Series, dict[str, Any]]:
    """With the kept flags. The data may have been saved otherwise, so those of form can yield."""
    form = [name for name in kept if name not in _MEANING]
    zone, errors = {name: value for name, value in known.items() if name != "frequency"}, []
    attempts = [(zone, dropped) for dropped in dict.fromkeys([(), *zip(form), tuple(form)])]
    # A row or two cannot show their step.
    for defaults, dropped in [*attempts, *([(known, ())] if known != zone else [])]:
        used = {name: value for name, value in kept.items() if name not in dropped}
        try:
            series = load(data, ReadOptions(**defaults | used | given), like=like)
        except UserError as error:
            errors.append(error)
        else:
            if defaults is zone or series.spans.lengths.max() <= 2:
                return series, used
    if not kept:
        raise errors[0]
    raise UserError(f"{errors[0]} It was read with the run's own {_flags(kept)}.") from errors[0]


def _remembered(results: Results, trained_on: str | None) -> dict[str, Any]:
    """The flags of that data set, or those that all the run's data sets have."""
    manifest = results.manifest
    each = [
        manifest.reading.get(label, {}) for label in manifest.data if trained_on in (None, label)
    ]
    known = {field.name for field in dataclasses.fields(ReadOptions)}
    first = each[0] if each and all(isinstance(flags, dict) for flags in each) else {}
    return {k: v for k, v in first.items() if k in known and all(f.get(k) == v for f in each)}


def _of_clock(stored: list[Series]) -> dict[str, Any]:
    """The training data's step, and its named zone, without which daylight saving is a gap.

    Where it counted its steps, later counts must not pass for years.
    """
    if stored and all(series.form.counter for series in stored):
        return {"date_format": "none"}
    clocks = [series.clock.to_json() if series.clock else {} for series in stored]
    found = {name: {clock.get(name) for clock in clocks} for name in ("timezone", "frequency")}
    return {
        k: values.pop()
        for k, values in found.items()
        if len(values) == 1 and values - {"UTC", None}
    }


def _flags(options: dict[str, Any]) -> str:
    joined = {"future": ",".join(options["future"])} if "future" in options else {}
    return shlex.join(
        word
        for name, value in (options | joined).items()
        for one in (value if isinstance(value, list) else [value])
        for word in (f"--{name.replace('_', '-')}", str(one))
    )
