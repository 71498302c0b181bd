"""Tells a user which models of a sweep have no published recipe for its benchmarks."""

import collections
from collections.abc import Iterable, Iterator, Mapping

from tsjax.data import Dataset
from tsjax.spec.recipes.revisions import entry
from tsjax.spec.trial import Trial

_OWN, _GENERAL = "its own settings for that data", "general settings, sized to the data"


def caveats(trials: Iterable[Trial], datasets: Mapping[str, Dataset]) -> Iterator[str]:
    """At most one line, on the built-in networks that train under the recipe `paper`."""
    lacking: dict[tuple[str, str], dict[str, None]] = collections.defaultdict(dict)
    for trial in trials:
        benchmark = datasets[trial.fingerprint].series.benchmark
        # A trial that starts from stored weights has the settings of their run.
        is_advised = trial.labels.get("recipe") == "paper" and not trial.start
        if benchmark and is_advised and trial.is_trained and not trial.has_own_model:
            own = entry(trial.model_name, benchmark, trial.horizon)
            if not own.is_published:
                lacking[trial.model_name, _OWN if own.settings else _GENERAL][benchmark] = None
    alike: dict[tuple[str, str], list[str]] = collections.defaultdict(list)
    for (model, instead), benchmarks in lacking.items():
        alike[", ".join(benchmarks), instead].append(model)
    cases = [
        f"for {', '.join(models)} on {where} (it uses {instead})"
        for (where, instead), models in alike.items()
    ]
    if cases:
        yield (
            f"tsjax has no published recipe {', nor '.join(cases)}. "
            "`tsjax tune` starts from those, and chooses on validation."
        )
