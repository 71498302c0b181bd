"""The table of what models cost: parameters, arithmetic, time and memory."""

import contextlib

import numpy as np

from tsjax.analysis.costs import MEASURED_WINDOWS, flops, measure
from tsjax.analysis.problems import Group, Problem, problem
from tsjax.errors import UserError
from tsjax.report.markup import Table
from tsjax.store.results import Results


def costs(source: Results | Problem, most: int | None = None, measured: bool = False) -> Table:
    """The costs of a problem's settings, best first. `measured` compiles and times each model."""
    chosen = problem(source)
    groups = chosen.ranked[:most]
    header = ["Settings", "Parameters", "FLOPs", "Epochs", "Training time"]
    caption = "FLOPs: the products in one window's forecast. Epochs and time: means over seeds."
    if measured:
        header += ["Forecast time", "Forecast memory"]
        caption += f" Forecast time and memory are for {MEASURED_WINDOWS} windows at once."
    if len(groups) < len(chosen.ranked):
        caption += f" The {len(groups)} best settings are shown."
    return Table.of_figures(caption, header, (_row(group, measured) for group in groups))


def _row(group: Group, measured: bool) -> list[str]:
    records = [group.results.records[trial.id] for trial in group.done]
    epochs = np.mean([len(record.progress.curve) for record in records])
    seconds = np.mean([record.progress.seconds for record in records])
    arithmetic, running = "-", ["-", "-"] if measured else []
    # A user's model that is not registered can be neither traced nor run.
    with contextlib.suppress(UserError):
        arithmetic = _scaled(flops(group.results, group.done[0]), "")
        if measured and (trial := group.stored()):
            taken, size = measure(group.results, trial)
            running = [f"{taken * 1000:,.2f} ms", _scaled(size, "B")]
    parameters = f"{records[0].parameters or 0:,}"
    training = f"{seconds:,.{2 if seconds < 10 else 0}f} s"
    return [group.label, parameters, arithmetic, f"{round(epochs, 1):g}", training, *running]


def _scaled(number: float, unit: str) -> str:
    for prefix in ("", "k", "M", "G"):
        if number < 999.5:
            return f"{number:.3g} {prefix}{unit}".rstrip()
        number /= 1000
    return f"{number:.3g} T{unit}"
