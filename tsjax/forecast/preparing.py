"""The model that suits the user's data, and the rows of it that the model reads."""

import dataclasses
from pathlib import Path

from tsjax.data import ReadOptions, Source
from tsjax.data.future_advice import suited_to
from tsjax.forecast.choice import Choice
from tsjax.forecast.forecaster import Forecaster
from tsjax.forecast.history import HISTORIES, History
from tsjax.forecast.history.reading import read_new
from tsjax.forecast.notes import note, taking_notes
from tsjax.spec.labels import file_digest
from tsjax.store.results import Results


def prepared(
    results: Results,
    data: Source | None,
    choice: Choice,
    origin: int | None,
    read: ReadOptions | None,
) -> tuple[Forecaster, History]:
    manifest = results.manifest
    files = [label for label, file in manifest.files.items() if file == file_digest(data)]
    if choice.trained_on is None and len(files) == 1 < len(manifest.data):
        choice = dataclasses.replace(choice, trained_on=files[0])
    label = choice.trained_on
    if label is None and isinstance(data, str | Path) and Path(data).stem in manifest.data:
        label = Path(data).stem
    series, zone_named, on_reading = read_new(results, data, read, label)
    with taking_notes() as on_choosing:
        forecaster = Forecaster.of(results, choice, series)
    # Which data set's flags and units apply may be known only once its channels have been read.
    trained_on = forecaster.judged.trial.data
    if trained_on != label and len(manifest.data) > 1:
        series, zone_named, on_reading = read_new(results, data, read, trained_on)
    note(*suited_to([forecaster.judged.trial.target], on_reading), *on_choosing)
    kind = HISTORIES[forecaster.final.dataset.series.mode]
    history = kind.of(forecaster.final, series, origin, zone_named)
    asked = (read and read.outliers) or manifest.reading.get(trained_on, {}).get("outliers")
    screens = (asked or forecaster.judged.conventions.outliers) == "aside"
    is_benchmark = bool(forecaster.judged.dataset.series.benchmark)
    return forecaster, dataclasses.replace(history, screens=screens and not is_benchmark)
