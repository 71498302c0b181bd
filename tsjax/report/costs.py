"""The table of what models cost: parameters, arithmetic, time and memory."""

import math
from collections.abc import Callable, Mapping

from tsjax.analysis.costs import MEASURED_WINDOWS, costs_of
from tsjax.analysis.problems import Problem, problem
from tsjax.report.markup import Table
from tsjax.store.results import Results

_FORMATS: dict[str, Callable[[float], str]] = {
    "parameters": lambda count: f"{count:,}",
    "flops": lambda count: _scaled(count, ""),
    "macs": lambda count: _scaled(count, ""),
    "epochs": lambda count: f"{round(count, 1):g}",
    "train_seconds": lambda seconds: f"{seconds:,.{2 if seconds < 10 else 0}f} s",
    "forecast_seconds": lambda seconds: f"{seconds * 1000:,.2f} ms",
    "forecast_bytes": lambda size: _scaled(size, "B"),
}


def costs(source: Results | Problem, most: int | None = None, measured: bool = False) -> Table:
    """The costs of a problem's settings, best first. `measured` compiles and times each model."""
    chosen = problem(source)
    groups = chosen.ranked[:most]
    header = ["Settings", "Parameters", "FLOPs", "Epochs", "Training time"]
    names = ["parameters", "flops", "epochs", "train_seconds"]
    caption = "FLOPs: the products in one window's forecast. Epochs and time: means over seeds."
    if measured:
        header += ["Forecast time", "Forecast memory"]
        names += ["forecast_seconds", "forecast_bytes"]
        caption += f" Forecast time and memory are for {MEASURED_WINDOWS} windows at once."
    if len(groups) < len(chosen.ranked):
        caption += f" The {len(groups)} best settings are shown."
    found = {group: costs_of(group, measured) for group in groups}
    rows = ([group.label, *(costs_text(found[group], name) for name in names)] for group in groups)
    return Table.of_figures(caption, header, rows)


def costs_text(costs: Mapping[str, float], name: str) -> str:
    """Print one of the costs that `costs_of` gives, with its unit."""
    return "-" if math.isnan(costs[name]) else _FORMATS[name](costs[name])


def _scaled(number: float, unit: str) -> str:
    for prefix in ("", "k", "M", "G"):
        if number < 999.5:
            return f"{number:.3g} {prefix}{unit}".rstrip()
        number /= 1000
    return f"{number:.3g} T{unit}"
