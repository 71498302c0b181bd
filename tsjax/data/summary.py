"""What `tsjax inspect` tells about a series."""

from typing import Any

import numpy as np

from tsjax.data.periods import find_periods
from tsjax.data.preparation import prepare
from tsjax.data.series import Series
from tsjax.errors import UserError
from tsjax.wording import counted, printable

_CHANNELS_SHOWN = 24


def summarise(series: Series, screens: bool = True) -> dict[str, Any]:
    try:
        dataset = prepare(series, screens=screens)
        periods, notes = find_periods(dataset), dataset.series.notes
    except UserError as error:
        periods, notes = (), (*series.notes, str(error))
    rows, clock, spans = len(series.values), series.clock, series.spans
    span = clock.at(np.array([spans.firsts.min(), spans.ends.max() - 1])) if clock else None
    more: dict[str, Any] = {"future": list(series.known.names)} if series.known else {}
    if series.panel:
        more["series"] = dict(zip(spans.labels, spans.lengths.tolist(), strict=True))
    return {
        "rows": rows,
        "channels": list(series.channels),
        "start": None if span is None else span[0].isoformat(),
        "end": None if span is None else span[1].isoformat(),
        "frequency": clock.frequency if clock else None,
        "missing": int(np.isnan(series.values).sum()),
        "periods": list(periods),
        **more,
        "notes": list(notes),
    }


def describe(name: str, summary: dict[str, Any]) -> str:
    """A summary as plain text, safe to print whatever the file held."""
    channels = summary["channels"]
    shown = ", ".join(channels[:_CHANNELS_SHOWN]) + (", ..." if channels[_CHANNELS_SHOWN:] else "")
    share = summary["missing"] / (summary["rows"] * len(channels))
    facts = {
        "rows": f"{summary['rows']:,}",
        "channels": f"{len(channels):,}: {shown}",
        "time": f"{summary['start']} to {summary['end']}" if summary["start"] else "no timestamps",
        "frequency": summary["frequency"] or "unknown",
        "missing": f"{counted(summary['missing'], 'cell')} ({share:.2%})",
        "periods": ", ".join(map(str, summary["periods"])) or "none",
    }
    if lengths := summary.get("series", {}).values():
        facts["series"] = f"{len(lengths):,}, pooled, of {min(lengths):,} to {max(lengths):,} rows"
    if "future" in summary:
        facts["future"] = ", ".join(summary["future"])
    lines = [name, *(f"  {label:<10} {fact}" for label, fact in facts.items())]
    lines += [f"  {'note':<10} {note}" for note in summary["notes"]]
    return "\n".join(map(printable, lines))
