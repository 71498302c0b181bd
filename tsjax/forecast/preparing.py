"""The model that suits the user's data, and the rows of it that the model reads."""

import dataclasses
from pathlib import Path

from tsjax.data import ReadOptions, Source
from tsjax.forecast.choice import Choice
from tsjax.forecast.forecaster import Forecaster
from tsjax.forecast.history import History, history_of
from tsjax.forecast.pooled.history import Histories, histories_of
from tsjax.forecast.reading import read_new
from tsjax.spec.labels import file_digest
from tsjax.store.results import Results


def prepared(
    results: Results,
    data: Source | None,
    choice: Choice,
    origin: int | None,
    read: ReadOptions | None,
) -> tuple[Forecaster, History | Histories, list[str]]:
    """The model for this data, the rows that it reads, and notes on both."""
    files = [label for label, file in results.manifest.files.items() if file == file_digest(data)]
    if choice.trained_on is None and len(files) == 1 < len(results.manifest.data):
        choice = dataclasses.replace(choice, trained_on=files[0])
    label = choice.trained_on
    if label is None and isinstance(data, str | Path) and Path(data).stem in results.manifest.data:
        label = Path(data).stem
    series, zone_named, notes = read_new(results, data, read, label)
    chosen: list[str] = []
    forecaster = Forecaster.of(results, choice, series, chosen)
    # Which data set's flags apply may be known only once its channels have been read.
    own = forecaster.judged.trial.data
    if own != label and len(results.manifest.data) > 1 and any(results.manifest.reading.values()):
        series, zone_named, notes = read_new(results, data, read, own)
    notes += chosen
    of = histories_of if forecaster.final.dataset.pool else history_of
    return forecaster, of(forecaster.final, series, origin, zone_named, notes), notes
