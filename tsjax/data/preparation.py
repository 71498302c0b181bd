"""From a series to a data set: what is fitted to it, and in which order."""

import dataclasses
import functools
import hashlib
import itertools
import json
from collections.abc import Iterator, Sequence

import numpy as np

from tsjax.data.almanac.fitting import chosen_almanac, fitted_again
from tsjax.data.almanac.stamps import with_stamps_placed
from tsjax.data.dataset import Dataset
from tsjax.data.encoder import Encoder
from tsjax.data.joint import trainable, usual_splits
from tsjax.data.panel import Whole
from tsjax.data.pool import Pool, noting_unscored, shared_lengths, usual_ends
from tsjax.data.scaler import Scaler
from tsjax.data.screening import Screening, screen
from tsjax.data.screening.findings import KEEP, MOST_NAMED, Cell
from tsjax.data.screening.outliers import Features
from tsjax.data.screening.unsteady import unsteady
from tsjax.data.series import Series
from tsjax.data.splits import Splits
from tsjax.errors import UserError
from tsjax.wording import counted, listed, quoted


def prepare(
    series: Series,
    channels: Sequence[str] | None = None,
    splits: Splits | Whole | None = None,
    *,
    screens: bool = False,
    tries_calendar: bool = False,
) -> Dataset:
    """Splits, standardises and fills `series`, or the given channels of it.

    A channel with no value in the training rows can be neither scaled nor learnt. It is left out
    with a note, or refused if it was asked for by name. Pooled series take a row of `splits` each.
    As in a sweep, it can also screen the values for outliers and try the calendar's terms, though
    never on a named benchmark.
    """
    if channels is not None:
        series = series.select(channels)
    if series.panel:
        if isinstance(splits, Splits):
            raise UserError("Pooled series are split one by one, so they take no single Splits.")
        ends = usual_ends(shared_lengths(series)) if splits is None else splits
    else:
        assert not isinstance(splits, np.ndarray)
        splits = splits or usual_splits(series)
        series = trainable(series, splits.train_end, required=channels is not None)
        ends = np.array([splits.ends])
    screens, tries_calendar = (flag and not series.benchmark for flag in (screens, tries_calendar))
    if tries_calendar:
        series = with_stamps_placed(series, series.spans.before(series.values, ends[:, 1]))
    encoder = _encoder(series, ends, screens)
    features = functools.cache(lambda: encoder.features(series) if encoder else None)
    screening = screen(series, ends[:, 1], features) if screens else None
    read = (screening or Screening()).applied(series)
    if isinstance(splits, Splits):
        pool, scaler = None, Scaler.fit(read.values[: splits.train_end])
    else:
        pool = Pool.fit(read, ends)
        series, splits = noting_unscored(series, pool), pool.typical
        scaler = Scaler(np.zeros(len(series.channels)), np.ones(len(series.channels)))
        if screening is not None:
            screening = dataclasses.replace(screening, unsteady=unsteady(read.values, pool))
    absurd = list(_absurd_inputs(series, encoder))
    notes = [*_screening_notes(series, screening, ends[:, 1], features), *absurd]
    if encoder and encoder.idle:
        notes += [f"Left out {listed(encoder.idle)} of --future: no change before the test rows."]
    series = dataclasses.replace(series, notes=(*series.notes, *notes))
    fingerprint = _fingerprint(series, splits, pool, is_changed=bool(screening or absurd))
    dataset = Dataset.of(series, scaler, splits, fingerprint, pool, encoder, screening)
    return _with_almanac(dataset) if tries_calendar else dataset


def _encoder(series: Series, ends: Whole, screens: bool) -> Encoder | None:
    if not (known := series.known):
        return None
    spans, ends = series.spans, Pool.fit(series, ends).ends if series.panel else ends
    untested = spans.since < ends[spans.codes, 1]
    return Encoder.fit(known, known.on(spans, series.clock)[untested], screens)


def _absurd_inputs(series: Series, encoder: Encoder | None) -> Iterator[str]:
    if not (encoder and series.known and encoder.reach.any()):
        return
    coded = encoder.coded(series.known, series.spans, series.clock)
    if cells := np.argwhere(encoder.is_absurd(coded)).tolist():
        named = (
            f"{coded[row, place]:,.10g} in {quoted(encoder.names[place])} at "
            f"{series.label(int(series.spans.clock_rows[row]))}"
            for row, place in cells[-MOST_NAMED:]
        )
        yield (
            f"Set aside {counted(len(cells), 'outlier')} of --future: {', '.join(named)}. The "
            f"models read the input's mean instead. {KEEP}"
        )


def _screening_notes(
    series: Series, screening: Screening | None, settled: Whole, features: Features
) -> Iterator[str]:
    """A test row is judged without the rows after it. It is named as those show it to be."""
    if not screening:
        return
    spans, later = series.spans, screen(series, series.spans.lengths, features)

    def cells(name: str) -> tuple[Cell, ...]:
        def is_settled(cell: Cell) -> bool:
            return bool(spans.since[cell.row] < settled[spans.codes[cell.row]])

        early, late = getattr(screening, name), getattr(later, name)
        return (*filter(is_settled, early), *itertools.filterfalse(is_settled, late))

    def time(code: int, since: int) -> str:
        return series.label(int(spans.firsts[code]) + since)

    named = {name: cells(name) for name in ("restarts", "outliers", "partial")}
    yield from dataclasses.replace(screening, **named).notes(series, time)


def _with_almanac(dataset: Dataset) -> Dataset:
    """The training and validation rows choose its terms, and the former give their effects."""
    almanac = chosen_almanac(dataset.evidence("val"), dataset.scaler.transform(0))
    almanac = almanac and fitted_again(almanac, dataset.evidence("train"))
    return dataclasses.replace(dataset, almanac=almanac)


def _fingerprint(series: Series, splits: Splits, pool: Pool | None, is_changed: bool) -> str:
    clock = series.clock.to_json() if series.clock else None
    digest = hashlib.sha256(
        json.dumps([series.channels, [*splits.to_json().values()], clock]).encode()
    )
    arrays = [series.values]
    if pool:
        digest.update(json.dumps([pool.panel.to_json(), pool.ends.tolist()]).encode())
        digest.update("".join(series.form.anchors.values()).encode())
    if is_changed:  # The same values give other results if they are taken as they are.
        digest.update(b"screened")
    if series.known:
        digest.update(json.dumps(series.known.to_json()).encode())
        arrays.append(series.known.values)
    for array in arrays:
        # NaN and zero each have several bit patterns, which must not tell equal data apart.
        canonical = np.where(np.isnan(array), np.nan, array + 0.0)
        digest.update(np.ascontiguousarray(canonical, dtype="<f8").tobytes())
    return digest.hexdigest()[:16]
