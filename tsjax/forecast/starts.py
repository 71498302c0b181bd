"""`init_from`: which stored weights each trial of a new sweep starts from."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from tsjax.data import Dataset, ReadOptions, Series
from tsjax.errors import UserError
from tsjax.forecast.choice.selection import stored_groups
from tsjax.forecast.history.overlap import find_offsets
from tsjax.forecast.history.renamed import under_stored_names
from tsjax.forecast.history.timing import rows_on
from tsjax.paths import expanded_path
from tsjax.spec.grid import Resolve, Resolved
from tsjax.spec.own_code import pieces
from tsjax.spec.resolve import automatic_average
from tsjax.spec.settings import Settings
from tsjax.spec.trial import Trial, grouped
from tsjax.store import arrays
from tsjax.store.predictor import Predictor
from tsjax.store.record import Status
from tsjax.store.results import Results
from tsjax.store.trial_folder import network
from tsjax.train.start import state_shapes
from tsjax.train.task import Variables
from tsjax.wording import joined, listed

_STRUCTURE = (
    *("model", "lookback", "extra_lookbacks", "horizon", "period", "extra_periods"),
    *("target", "covariates", "closed_form"),
)
_EXAMPLE = "a run, its folder, a trial's folder in it, or a predictor"


class _Misfit(UserError):
    """These weights do not suit the trial, but the source's next best may."""


def _is_structure(name: str) -> bool:
    return name in _STRUCTURE or name.startswith("model.")


class Starts:
    """Stands between a grid's points and their trials."""

    def __init__(self, source: Any, out: str | Path | None, say: Callable[[str], None]) -> None:
        self.weights: dict[str, arrays.Arrays] = {}
        self._say = functools.cache(say)
        self._groups: list[list[Trial]]
        """Best on validation first, as are the seeds of each."""
        self._predictor: Callable[[Trial], Predictor]
        self._dataset: Callable[[Trial], Dataset]
        if isinstance(source, Predictor):
            self._groups = [[source.trial]]
            self._predictor, self._dataset = lambda _: source, lambda _: source.dataset
        else:
            results, self._groups = _stored(source, out, say)
            self._predictor, self._dataset = functools.cache(results.predictor), results.dataset
        self._groups = [group for group in self._groups if group[0].is_trained]
        if not self._groups:
            raise UserError(
                "init_from has no trained network with stored weights. A ridge or a naive model "
                "has nothing to start from, and --keep deletes weights. For a trial that a "
                "callback stopped, give run.predictor(trial)."
            )
        self._offset = functools.cache(self._find_offset)

    def series(self) -> Series:
        """The data of a sweep that was given none."""
        firsts = {group[0].fingerprint: group[0] for group in self._groups}
        if len(firsts) > 1:
            names = listed(trial.data for trial in firsts.values())
            raise UserError(f"init_from has models of several data sets: {names}. Give --data.")
        return self._dataset(self._groups[0][0]).series

    def reading(self, given: ReadOptions) -> ReadOptions:
        """The flags, with the source's mode and known inputs where they name none."""
        series = self._dataset(self._groups[0][0]).series
        future = series.known and series.known.names
        flags: dict[str, Any] = {"series": series.mode, "future": future}
        return ReadOptions(**flags | {k: v for k, v in given.given().items() if v != "auto"})

    def trials(self, point: Settings, dataset: Dataset, resolve: Resolve) -> Iterator[Resolved]:
        """The point with the source's settings wherever it has none, and with its weights."""
        point = {name: value for name, value in point.items() if value is not None or "." in name}
        groups = [g for g in self._groups if point.get("model") in (None, g[0].model_name)]
        if not groups:
            yield from self._untrained(point, resolve)
            return
        for name in ("horizon", "target"):
            groups = [g for g in groups if g[0][name] == point.get(name, g[0][name])] or groups
        for rivals in _by_problem(groups, point):
            rivals.sort(key=lambda group: self._distance(group[0], point, dataset))
            yield from self._first_that_fits(rivals, point, dataset, resolve)

    def _untrained(self, point: Settings, resolve: Resolve) -> Iterator[Resolved]:
        """A ridge or a naive model can stand beside the others, on the same problems."""
        for group in self._groups:
            problem = {"horizon": group[0].horizon, "target": group[0].target}
            for trial, known in resolve(problem | point):
                if trial.is_trained:
                    names = listed(dict.fromkeys(g[0].model_name for g in self._groups))
                    raise UserError(f"init_from has no weights of {point['model']}, only {names}.")
                yield trial, known

    def _distance(self, source: Trial, point: Settings, dataset: Dataset) -> tuple[int, bool, bool]:
        """Validation decides only between sources that are equally near to what was asked for."""
        differing = sum(source[name] != point[name] for name in filter(_is_structure, point))
        is_other = self._dataset(source).series.name != dataset.series.name
        return differing, source.fingerprint != dataset.fingerprint, is_other

    def _first_that_fits(
        self, rivals: list[list[Trial]], point: Settings, dataset: Dataset, resolve: Resolve
    ) -> list[Resolved]:
        misfits = []
        for seeds in rivals:
            if "seed" in point:
                seeds = [next((t for t in seeds if t.seed == point["seed"]), seeds[0])]
            try:
                return [
                    (self._started(trial, source, point, dataset), known)
                    for source in sorted(seeds, key=lambda trial: trial.seed or 0)
                    for trial, known in resolve(self._inherited(source, point, dataset) | point)
                ]
            except _Misfit as misfit:
                misfits.append(str(misfit))
        raise UserError(misfits[0])

    def _inherited(self, source: Trial, point: Settings, dataset: Dataset) -> Settings:
        reads = _inputs(source, self._dataset(source))
        if not set(reads) <= set(dataset.series.channels):
            raise _other_channels(source, reads, dataset.series.channels)
        self._predictor(source)  # It says if a user's model is unknown or was edited.
        settings = {"recipe": source["recipe"], **source.settings}
        if source.has_own_model and source.period is None and "closed_form" not in point:
            settings["period"] = "none"  # Its weights know no other, even if it reads the period.
        if "recipe" in point:
            return {k: v for k, v in settings.items() if _is_structure(k) or k == "seed"}
        for piece, digest in pieces(source).items():
            # Another function may have taken the name since, as any two lambdas do.
            if piece.kind.setting not in point and not piece.is_registered_as(digest):
                noun = piece.kind.noun
                raise UserError(
                    f"Trial {source.id} was trained with your own {noun} {piece.name!r}, and a run "
                    f"folder runs no code. Give that {noun} again, or another."
                )
        same_loss = point.get("loss", source.loss) == source.loss
        return {k: v for k, v in settings.items() if same_loss or not k.startswith("loss.")}

    def _started(self, trial: Trial, source: Trial, point: Settings, dataset: Dataset) -> Trial:
        predictor = self._predictor(source)
        if (reads := _inputs(source, predictor.dataset)) != (given := _inputs(trial, dataset)):
            raise _other_channels(source, reads, given)
        _require_alike(source, predictor.dataset, dataset)
        weights = network(predictor.variables)
        _require_fit(trial, source, weights, network(state_shapes(trial.task(dataset)).variables))
        offset = self._offset(predictor.dataset, dataset, source.repeats_after or 1)
        if (almanac := predictor.task.almanac) and almanac.changes:
            offset = int(almanac.changes.local(np.array(offset)))
        named = arrays.flat(_rolled(weights, offset, (source.period, *source.extra_periods)))
        start = arrays.checksum(named)[:16]
        self.weights[start] = named
        settings = trial.settings | {"init_from": source.group}
        was_automatic = source.train.average == automatic_average(source, predictor.dataset)
        if was_automatic and not point.keys() & {"train.average", "recipe"}:
            settings["train.average"] = automatic_average(trial, dataset)
        return dataclasses.replace(trial, settings=settings, start=start)

    def _find_offset(self, old: Dataset, new: Dataset, period: int) -> int:
        """The row of the old data at which the new data starts, or one in the same phase."""
        if old.fingerprint == new.fingerprint:
            return 0
        if new.scheme.stands_alone:
            return self._pooled_offset(old, new)
        shared = [name for name in old.series.channels if name in new.series.channels]
        before, now = (series.select(shared).values for series in (old.series, new.series))
        found = find_offsets(before, now, period=None)
        if len(found) == 1 and found[0] + new.splits.val_end < old.splits.val_end:
            seen = min(old.splits.val_end - found[0], new.splits.test_end) - new.splits.val_end
            raise UserError(_flattering(seen, new))
        if old.series.clock and new.series.clock:
            first = np.zeros(1, np.int64)
            with contextlib.suppress(UserError):
                offset = int(rows_on(old.series.clock, new.series.clock, first, True)[0])
                if -new.splits.test_end < offset < old.splits.val_end - new.splits.val_end:
                    self._say(
                        f"Warning: init_from was trained or chosen on the times of some test rows "
                        f"of {new.series.name}. If the series are related, the scores flatter it."
                    )
                return offset
        if len(phases := find_offsets(before, now, period) if found else []) == 1:
            return phases[0]
        if period > 1:
            self._say(
                f"{new.series.name}: Neither its times nor its values place it on the rows that "
                "init_from was trained on, so both are taken to start in the same phase."
            )
        return 0

    def _pooled_offset(self, old: Dataset, new: Dataset) -> int:
        """Series are taken to be the same if their times and their names or values are."""
        offset = 0
        if old.series.clock and new.series.clock:
            first = np.zeros(1, np.int64)
            offset = int(rows_on(old.series.clock, new.series.clock, first, True)[0])
        panel = new.scheme.panel.later(offset)
        used = np.where(old.scheme.rows_in("test")[:, None], np.nan, old.series.values)
        run, values = old.scheme.panel, new.series.values
        renamed = under_stored_names(run, old.series.values, panel, values)
        same = np.any(
            [(run.moved(used, p) == values).all(axis=1) for p in (panel, renamed)], axis=0
        )
        tested = new.scheme.rows_in("test")
        if (seen := (same & tested).sum()) and seen > 0.01 * tested.sum():
            raise UserError(_flattering(seen, new))
        return offset


def _flattering(rows: int, dataset: Dataset) -> str:
    return (
        f"The weights of init_from were trained or chosen on {rows:,} of the test rows of "
        f"{dataset.series.name}, so its test scores would flatter them. Give data whose test "
        "rows come after the source's validation rows."
    )


def _require_alike(source: Trial, old: Dataset, new: Dataset) -> None:
    if (mode := old.series.mode) != new.series.mode:
        raise _Misfit(f"The weights of {source.id} are for {mode} series. Pass --series {mode}.")
    before, now = (data.encoder and data.encoder.meanings for data in (old, new))
    if before != now:
        raise _Misfit(
            f"The weights of {source.id} read other inputs of --future, or other categories of "
            f"them: {listed(before or ['none'])}, and not {listed(now or ['none'])}."
        )


def _by_problem(groups: list[list[Trial]], point: Settings) -> list[list[list[Trial]]]:
    """The rivals for each of the source's horizons and targets that the point leaves open."""
    by_first = {group[0]: group for group in groups}
    names = [name for name in ("horizon", "target") if name not in point]
    problems = grouped(by_first, lambda trial: tuple(trial[name] for name in names))
    return [[by_first[first] for first in firsts] for firsts in problems]


def _stored(
    source: Any, out: str | Path | None, say: Callable[[str], None]
) -> tuple[Results, list[list[Trial]]]:
    if isinstance(source, Results):
        source = source.path
    if not isinstance(source, str | Path):
        raise UserError(f"init_from takes {_EXAMPLE}, not a {type(source).__name__}.")
    path = expanded_path(source)
    is_trial = path.parent.name == "trials"
    results = Results(path.parent.parent if is_trial else path)
    if out is not None and expanded_path(out).resolve() == results.path.resolve():
        raise UserError(
            "init_from and out are the same folder, where the best weights would change as the "
            "sweep goes on. Give another --out."
        )
    if is_trial:
        return results, [[results.trial(path.name)]]
    faults = map(results.weights_fault, (t for t in results.finished(Status.DONE) if t.is_trained))
    if lost := joined(filter(None, faults)):
        say(f"Warning: init_from has lost weights, since {lost}. Repeat its sweep to restore them.")
    groups = (seeds for rivals in results.problems() for seeds in stored_groups(results, rivals))
    return results, [sorted(seeds, key=results.validation_error) for seeds in groups]


def _inputs(trial: Trial, dataset: Dataset) -> list[str]:
    return [dataset.series.channels[place] for place in trial.inputs(dataset)]


def _other_channels(source: Trial, reads: Sequence[str], given: Sequence[str]) -> _Misfit:
    return _Misfit(
        f"The weights of {source.id} read the channels {listed(reads)}, in that order, but they "
        f"would get {listed(given)}. Choose, rename or reorder the data's columns."
    )


def _require_fit(trial: Trial, source: Trial, weights: Variables, wanted: Variables) -> None:
    has, needs = (jax.tree.map(np.shape, tree) for tree in (weights, wanted))
    if (trial.closed_form == "start") != (source.closed_form == "start"):
        raise _Misfit(
            f"{source.id} has closed_form {source.closed_form}, so its weights do not fit "
            f"{trial.closed_form}: under start, a network learns only what the ridge leaves."
        )
    if has != needs:
        names = filter(_is_structure, trial.settings)
        changes = [f"{n} {trial[n]} (it has {source[n]})" for n in names if trial[n] != source[n]]
        raise _Misfit(
            f"The weights of {source.id} do not fit a model with "
            f"{', '.join(changes) or 'these settings'}. Leave out what changes their shapes."
        )


def _rolled(weights: Variables, offset: int, periods: Sequence[int | None]) -> Variables:
    """Each `PeriodicTable`, turned so that its first row is that of the new data's first step."""

    def roll(path: Any, leaf: np.ndarray) -> np.ndarray:
        is_table = getattr(path[-1], "key", None) == "table" and np.ndim(leaf) == 2
        return np.roll(leaf, -offset, axis=0) if is_table and len(leaf) in periods else leaf

    return jax.tree.map_with_path(roll, weights)
