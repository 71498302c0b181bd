"""A trial's settings in words, as the terminal, the tables and the plots show them."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from tsjax.spec.trial import Trial
from tsjax.wording import printable


def value_text(value: Any) -> str:
    """A setting's value, or a dash for a setting that the trial does not have."""
    if isinstance(value, tuple):
        return printable(value) if value else "-"
    if pd.isna(value):
        return "-"
    return f"{value:g}" if isinstance(value, float) else printable(value)


def setting(trial: Trial, name: str) -> Any:
    """A trial's setting as it is shown. A target without named covariates reads all channels."""
    if name in ("extra_periods", "extra_lookbacks"):
        return "+".join(map(str, trial[name])) or None
    if name == "calendar_terms":
        return "+".join(trial[name]) or "none"
    reads_all = name == "covariates" and trial[name] is None and trial.target is not None
    return "all" if reads_all else trial[name]


def describe(trial: Trial, names: Iterable[str]) -> str:
    """The trial's values of these settings, such as `tqnet horizon=96 seed=1`."""
    parts = [
        value_text(trial[name])
        if name in ("model", "data", "variant")
        else f"{name.removeprefix('model.')}={value_text(setting(trial, name))}"
        for name in names
        if setting(trial, name) is not None
    ]
    return " ".join(parts) or printable(trial.model_name)


def telling(trials: Sequence[Trial], candidates: Iterable[str]) -> list[str]:
    """Those of the settings, taken in order, that each tell more rivals of a problem apart."""
    names: list[str] = []

    def kinds(names: list[str]) -> int:
        return len({(trial.problem, *(trial[name] for name in names)) for trial in trials})

    for name in dict.fromkeys(candidates):
        if kinds([*names, name]) > kinds(names):
            names.append(name)
    return names


def metric_name(trial: Trial, score: str | None = None) -> str:
    """Of a score like `test_mae`, or of the error that the trial is ranked by."""
    metric = score[-3:] if score else trial.metric
    return "MASE" if metric == trial.metric == "mae" else metric.upper()


def further_scores(columns: Iterable[str]) -> dict[str, str]:
    """Those columns of further metrics that tables show, and their headings."""
    return {name: name.replace("_", " ", 1) for name in columns if name.startswith("test")}


def shown_scores(trial: Trial) -> dict[str, str]:
    """The scores that tables show and their headings, with the one that it is ranked by first."""
    names = (
        trial.ranked_by,
        f"test_{trial.metric}",
        "test_mse" if trial.metric == "mae" else "test_mae",
    )
    return {name: f"{name[:-4]} {metric_name(trial, name)}" for name in names}


def scale_of(trials: Iterable[Trial]) -> str:
    """What their errors are measured in, as the start of a sentence."""
    joint, pooled = (
        "on the standardised scale",
        "in units of each series' mean change over a season",
    )
    metrics = {trial.metric for trial in trials}
    if "mae" not in metrics:
        return f"Errors are {joint}"
    return (
        f"Errors are {joint}, or if pooled {pooled}"
        if metrics - {"mae"}
        else f"Errors are {pooled}"
    )
