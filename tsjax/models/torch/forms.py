"""The three forms of `forward`, and the calendar marks that one of them takes."""

import dataclasses
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from tsjax.data.wall_clock import Times, WallClock
from tsjax.errors import UserError, unknown
from tsjax.models.torch.places import name_of

_OF_A_DAY = "weekday", "day", "yearday"
_MARKS = {
    "t": ("minute", "hour", *_OF_A_DAY),
    "h": ("hour", *_OF_A_DAY),
    "d": _OF_A_DAY,
    "b": _OF_A_DAY,
    "w": ("day", "week"),
    "m": ("month",),
}
_RANGES = Times((0, 59), (0, 23), (0, 6), (1, 31), (1, 12), (1, 366), (1, 53))._asdict()

Attributes = Mapping[str, Any]


def marks(rows: Any, clock: WallClock | None, freq: str, embed: str) -> Any:
    """The (..., mark) of some rows, which are zeros if the data has no clock.

    Each runs from -0.5 to 0.5, unless the module looks them up in a table: see docs/pytorch.md.
    """
    xp = rows.__array_namespace__()
    if freq not in _MARKS:
        raise unknown("value of model.freq", freq, _MARKS)
    times = clock.at(rows) if clock else Times._make([rows] * len(Times._fields))
    if embed == "timeF":
        fields = ((getattr(times, name), *_RANGES[name]) for name in _MARKS[freq])
        columns = [(field - low) / (high - low) - 0.5 for field, low, high in fields]
    else:
        columns = [times.month, times.day, times.weekday, times.hour]
        columns += [times.minute // 15] * (freq == "t")
    stacked = xp.stack(columns, axis=-1).astype(np.float32)
    return stacked if clock else xp.zeros_like(stacked)


def _with_marks(x: Any, origins: Any, given: Attributes, clock: WallClock | None) -> list[Any]:
    xp, lookback, horizon = x.__array_namespace__(), given["seq_len"], given["pred_len"]
    if not (isinstance(label := given["label_len"], int) and 0 <= label <= lookback):
        raise UserError(f"model.label_len must be from 0 to the look-back {lookback}, not {label}.")
    rows = origins[:, None] + np.arange(-lookback, horizon, dtype=np.int32)
    both = marks(rows, clock, given["freq"], given["embed"])
    start = xp.pad(x[:, lookback - label :], ((0, 0), (0, horizon), (0, 0)))
    return [x, both[:, :lookback], start, both[:, lookback - label :]]


@dataclasses.dataclass(frozen=True)
class Form:
    reads: tuple[str, ...]
    """The attributes of `configs` on which its arguments depend, besides the sizes."""
    arguments: Callable[[Any, Any, Attributes, WallClock | None], list[Any]]
    """From (batch, time, channel) windows and their origins, in NumPy or in JAX."""
    second: str = ""
    """What its second argument is."""
    second_names: str = ""
    """A pattern of the names that fit that."""


WINDOW = Form((), lambda x, origins, given, clock: [x])
WITH_CYCLE = Form(
    ("cycle",),
    lambda x, origins, given, clock: [x, origins % given["cycle"]],
    "the cycle index",
    "cycle|index|idx|origin|phase",
)
WITH_MARKS = Form(("label_len", "freq", "embed"), _with_marks, "calendar marks", "mark|time|date")


def remarks_on_form(module: Any) -> Iterator[str]:
    form, (_, _, *later) = form_of(module), inspect.signature(module.forward).parameters
    if form.second and not re.search(form.second_names, later[0].lower()):
        yield f"{name_of(module)}.forward gets {form.second} as its argument {later[0]}."


def form_of(module: Any) -> Form:
    """An optional second argument counts only if its name says what it is."""
    signature = inspect.signature(module.forward)
    _, *parameters = signature.parameters.values()
    names = [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    needed = [p.name for p in parameters if p.default is p.empty and p.kind.name[:3] != "VAR"]
    second = "".join(names[1:2]).lower()
    if names and set(needed) <= set(names):
        if len(names) >= 4 and len(needed) <= 4 and (len(needed) > 2 or "mark" in second):
            return WITH_MARKS
        if len(needed) <= 2 and "mark" not in second and (len(needed) == 2 or "cycle" in second):
            return WITH_CYCLE
        if len(needed) <= 1:
            return WINDOW
    raise UserError(
        f"{name_of(module)}.forward takes ({', '.join(p.name for p in parameters)}). It must take "
        "(x), (x, cycle_index) or (x_enc, x_mark_enc, x_dec, x_mark_dec)."
    )
