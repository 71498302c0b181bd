"""The steps by which new rows of any panel get their place beside the run's own."""

import dataclasses
import functools

import numpy as np

from tsjax.data import Clock, Series
from tsjax.data.panel import Panel
from tsjax.data.scheme import Values
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.history.matching import matched, without_closed
from tsjax.forecast.history.timing import rows_on
from tsjax.forecast.notes import note
from tsjax.wording import listed

_SAME = 0.01
"""Values that differ by less than this share of their scale are the same."""
_LONGEST_GAP = 3
"""New rows go on from the run's after a gap of so many steps, or of a horizon if that is more."""


def own_rows(ensemble: Ensemble, advice: str = "") -> Series:
    """The run's data, with a warning of what the sweep had left out of it."""
    stored, wanted = ensemble.dataset.series, ensemble.dataset.series.left_out
    if ensemble.trial.target is not None:  # Only pooled series remain to be missed.
        form = stored.form
        wanted = tuple(n for n in wanted if stored.panel and (n in form.keys or not form.ids))
    if wanted:
        names = listed(wanted, 40)
        note(f"Warning: no forecast for {names}, which had no value to learn from.{advice}")
    return stored


def as_trained(ensemble: Ensemble, series: Series, zone_named: bool) -> Series:
    """The model's channels, at the times of the week that the training data had."""
    trained = ensemble.dataset.series.clock
    series = without_closed(trained, matched(series, ensemble.inputs.names), zone_named)
    if trained and series.clock and (zone := trained.start.tz) and not series.clock.start.tz:
        note(f"The times have no zone, and are taken to be in the training data's, {zone}.")
    return series


def on_clock(series: Series, trained: Clock, zone_named: bool, keeps_ends: bool = False) -> Series:
    """As a panel on the `trained` clock. It drops empty rows at its ends, unless it `keeps_ends`.

    They may be the reader's own, such as the weekend in a few days of business data.
    """
    assert series.clock
    rows_of = functools.partial(rows_on, trained, series.clock, zone_named=zone_named)
    panel, values = series.spans.regridded(series.values, rows_of, [0, -1] * keeps_ends)
    if (known := series.known) and known.columns:
        spans, inputs = known.panel.regridded(known.values, rows_of)
        known = dataclasses.replace(known, values=inputs, panel=spans)
    return dataclasses.replace(series, values=values, panel=panel, known=known)


def continued(ensemble: Ensemble, values: Values, panel: Panel) -> tuple[Values, Panel]:
    """With the run's own rows in front of each series that follows them soon or repeats some."""
    scheme = ensemble.inputs.scheme
    stored = ensemble.dataset.series.values[:, ensemble.inputs.places]
    run, codes = scheme.panel, scheme.panel.places(panel.labels)
    gaps = np.abs(run.moved(stored, panel) - values) / scheme.scale[codes[panel.codes]]
    differing, shared = (panel.sums(cells).sum(1) for cells in (gaps > _SAME, ~np.isnan(gaps)))
    is_near = panel.firsts <= run.ends[codes] + max(_LONGEST_GAP, ensemble.horizon)
    # A few revised values do not make it another series.
    goes_on = (codes >= 0) & is_near & (2 * differing <= shared)
    earlier = np.maximum(panel.firsts - run.firsts[codes], 0) * goes_on
    longer = Panel(panel.labels, panel.lengths + earlier, panel.firsts - earlier)
    joined = run.moved(stored, longer)
    joined[longer.since >= earlier[longer.codes]] = values
    return joined, longer
