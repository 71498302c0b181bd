"""Users' text, counts and figures, as they appear in notes and messages."""

import math
from collections.abc import Iterable


def quoted(value: object) -> str:
    """A name or a cell, cut short and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[object], most: int = 8) -> str:
    names = list(names)
    shown = ", ".join(quoted(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def joined(clauses: Iterable[str], most: int = 3) -> str:
    """The first few distinct clauses, as part of a sentence."""
    distinct = list(dict.fromkeys(clauses))
    more = [f"likewise {len(distinct) - most:,} more"] if len(distinct) > most else []
    return ", and ".join([*distinct[:most], *more])


def counted(count: int | float, noun: str) -> str:
    ending = "es" if noun.endswith("ch") and noun != "epoch" else "s"
    return f"{int(count):,} {noun}{'' if count == 1 or noun == 'series' else ending}"


def cause(error: BaseException) -> str:
    """An error's type, and the first line of what it says."""
    return f"{type(error).__name__}: {(str(error).strip().splitlines() or [''])[0]}"


def printable(text: object) -> str:
    """`text` with everything that could steer a terminal spelt out."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def mean_std(mean: float, std: float, digits: int = 4) -> str:
    if math.isnan(mean):
        return "-"
    return f"{mean:.{digits}f}" + ("" if math.isnan(std) else f" ± {std:.{digits}f}")


def figure(value: float) -> str:
    """A quantity in the user's units, to four digits."""
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:.4g}"


def duration(seconds: float) -> str:
    minutes, whole = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{whole:02}" if hours else f"{minutes}:{whole:02}"
