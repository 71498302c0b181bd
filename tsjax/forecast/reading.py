"""Reads new data as the run's own was read."""

import dataclasses
import shlex
from typing import Any

from tsjax.data import ReadOptions, Series, Source, load
from tsjax.errors import UserError
from tsjax.store.record import Status
from tsjax.store.results import Results

_DATES = ("date_order", "date_format")
_MEANING = ("missing", "timezone", "frequency")


def read_new(
    results: Results, data: Source | None, read: ReadOptions | None, trained_on: str | None
) -> tuple[Series | None, bool, list[str]]:
    """The series, whether a zone was named for it, and notes. A given flag beats the run's."""
    given = (read or ReadOptions()).given()
    if data is None:
        if given:
            raise UserError("The reading flags say how to read --data, which was not given.")
        return None, False, []
    kept = {k: v for k, v in _remembered(results, trained_on).items() if k not in given}
    if given.keys() & _DATES:
        kept = {name: value for name, value in kept.items() if name not in _DATES}
    series, used = _load(data, _zone(results), kept, given)
    notes = [f"Read with the run's own {_flags(used)}."] if used else []
    if unused := {name: value for name, value in kept.items() if name not in used}:
        notes.append(f"The run's own {_flags(unused)} did not fit this data, and went unused.")
    notes += [f"{series.name}: {note}" for note in series.notes]
    return series, "timezone" in used | given, notes


def _load(
    data: Source, zone: dict[str, Any], kept: dict[str, Any], given: dict[str, Any]
) -> tuple[Series, dict[str, Any]]:
    """With the kept flags. The data may have been saved otherwise, so those of form can yield."""
    form = [name for name in kept if name not in _MEANING]
    errors = []
    for dropped in dict.fromkeys([(), *((name,) for name in form), tuple(form)]):
        used = {name: value for name, value in kept.items() if name not in dropped}
        try:
            return load(data, ReadOptions(**zone | used | given)), used
        except UserError as error:
            errors.append(error)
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
    first = each[0] if each and all(isinstance(own, dict) for own in each) else {}
    return {k: v for k, v in first.items() if k in known and all(own.get(k) == v for own in each)}


def _zone(results: Results) -> dict[str, Any]:
    """The training data's named zone, without which daylight saving looks like a gap."""
    firsts = {trial.fingerprint: trial for trial in results.finished(Status.DONE)}
    clocks = [results.dataset(trial).series.clock for trial in firsts.values()]
    zones = {clock.to_json()["timezone"] if clock else None for clock in clocks}
    return {"timezone": zones.pop()} if len(zones) == 1 and zones - {"UTC", None} else {}


def _flags(options: dict[str, Any]) -> str:
    return shlex.join(
        word
        for name, value in options.items()
        for one in (value if isinstance(value, list) else [value])
        for word in (f"--{name.replace('_', '-')}", str(one))
    )
