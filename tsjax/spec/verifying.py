"""Has each of a user's models verify itself on its training windows, before a sweep trains."""

from collections.abc import Callable, Iterable, Mapping

import jax

from tsjax.data import Dataset
from tsjax.data.examples import TrainingWindows
from tsjax.data.windows import as_array
from tsjax.spec.trial import Trial, grouped
from tsjax.train.start import host


def verify(
    trials: Iterable[Trial],
    datasets: Mapping[str, Dataset],
    say: Callable[[str], None] = lambda line: None,
) -> None:
    """Raises a `UserError` for a model that would train wrongly."""
    own = [trial for trial in trials if trial.has_own_model and trial.is_trained]
    for alike in grouped(own, lambda t: (t.fingerprint, *t.inputs(datasets[t.fingerprint]))):
        dataset = datasets[alike[0].fingerprint]
        past = dataset.past(alike[0].inputs(dataset))  # It is a copy of the series.
        for trial in alike:
            origins = as_array(trial.origins(dataset, "train"))
            windows = TrainingWindows(past, origins, trial.lookback, trial.horizon)
            with jax.default_device(host()):
                trial.situated(dataset).verify_training(windows, trial.train.batch_size, say)
