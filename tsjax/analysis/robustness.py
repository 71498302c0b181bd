"""Stored models scored again on disturbed inputs, and the file that keeps those scores."""

import math
import numbers
import warnings
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from tsjax.analysis.disturbances import Levels, disturb_batch, score_levels
from tsjax.analysis.merged import parts
from tsjax.analysis.problems import problems
from tsjax.data.safe_csv import write_csv
from tsjax.engine import runtime
from tsjax.errors import UserError
from tsjax.spec.trial import Trial
from tsjax.store.predictor import Predictor
from tsjax.store.results import LEADING, Results
from tsjax.store.storage import DamagedError
from tsjax.train.evaluation import batches
from tsjax.train.task import history

FILE = "robustness.csv"
NOISE = (0.2, 0.4, 0.6, 0.8, 1.0)
MISSING = (0.1, 0.3, 0.5, 0.7)
SHUFFLE = (0.25, 0.5, 1.0)
_SCORES = {"trial": str, "disturbance": str, "level": float, "test_mse": float, "test_mae": float}

# Apart, since the disturbances take longer to compile than most models and are the same for all.
_history = jax.jit(history, static_argnums=0)
_disturb_batch = jax.jit(disturb_batch)
_score_levels = jax.jit(score_levels, static_argnums=0)


def evaluate(
    results: Results,
    *,
    noise: float | Iterable[float] = NOISE,
    missing: float | Iterable[float] = MISSING,
    shuffle: float | Iterable[float] = SHUFFLE,
    best: int | None = None,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """Score the stored models on every test window, clean and at each level of each disturbance.

    Returns a row for each trial, disturbance and level, level 0 included. These rows replace
    those of the same trials and disturbances in the run's robustness.csv.

    Args:
        results: A run.
        noise: Standard deviations of Gaussian noise on the standardised inputs; `()` for none.
        missing: Shares of the input values that are set to their mean.
        shuffle: Shares of the look-back's steps that are put in a random order.
        best: Score only so many settings of each problem, the best on validation.
        seed: Of the disturbances, which are the same for all models with inputs of one shape.
        progress: Called with a line for each trial.
    """
    asked = {"noise": noise, "missing": missing, "shuffle": shuffle}
    cases = [(name, level) for name, given in asked.items() for level in _levels(name, given)]
    if not cases:
        raise UserError("There is nothing to evaluate. Give a level of noise, missing or shuffle.")
    if not isinstance(seed, numbers.Integral) or not 0 <= seed < 2**32:
        raise UserError(f"The seed must be a whole number from 0 to {2**32 - 1}, not {seed!r}.")
    trials = _chosen(results, best)
    runtime.use_compilation_cache()
    levels = [Levels(**{name: level}) for name, level in cases]
    distinct = list(dict.fromkeys(levels))
    rows = []
    try:
        for count, (trial, name) in enumerate(trials.items(), 1):
            try:
                scores = _scores(results.predictor(trial), distinct, seed)
            except DamagedError as error:
                warnings.warn(f"Left out trial {trial.id}: {error}", stacklevel=2)
                continue
            by_level = dict(zip(distinct, scores, strict=True))
            rows += [(trial.id, *c, *by_level[k]) for c, k in zip(cases, levels, strict=True)]
            if progress:
                progress(f"[{count}/{len(trials)}] {name}")
    finally:
        # What is scored is kept, also after an interrupt.
        fresh = pd.DataFrame(rows, columns=list(_SCORES))
        for run in parts(results):
            _store(run, fresh[fresh["trial"].isin(run.trials)])
    if fresh.empty:
        raise UserError(f"No model in {results.path} could be read. Repeat the sweep to mend them.")
    return _with_settings(results, fresh)


def stored(results: Results) -> pd.DataFrame:
    """The scores that `evaluate` has kept: trial, disturbance, level, test_mse and test_mae."""
    frames = []
    for file in (run.path / FILE for run in parts(results) if (run.path / FILE).exists()):
        try:
            frames.append(pd.read_csv(file.absolute(), usecols=list(_SCORES), dtype=_SCORES))
        except (OSError, ValueError) as error:
            raise DamagedError(f"{file} is damaged. Run `tsjax evaluate` again.") from error
    if not frames:
        return pd.DataFrame(columns=list(_SCORES))
    scores = pd.concat(frames).drop_duplicates(["trial", "disturbance", "level"])
    return scores[scores["trial"].isin(results.trials)]


def _levels(name: str, given: float | Iterable[float]) -> list[float]:
    levels = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    most, wording = (1e6, "from 0 up") if name == "noise" else (1, "from 0 to 1")
    for level in levels:
        if not isinstance(level, numbers.Real) or not 0 <= float(level) <= most:
            raise UserError(f"The levels of {name} must be numbers {wording}, not {level!r}.")
    return sorted({0.0, *map(float, levels)}) if levels else []  # type: ignore[arg-type]


def _chosen(results: Results, best: int | None) -> dict[Trial, str]:
    """The trials to score, with their names."""
    if best is not None and (not isinstance(best, numbers.Integral) or best < 1):
        raise UserError(f"best must be a whole number from 1 up, not {best!r}.")
    trials = {
        trial: f"{each.title}: {group.label}"
        + ("" if trial.seed is None else f" seed={trial.seed}")
        for each in problems(results)
        for group in each.ranked[:best]
        for trial in group.done
        if results.has_weights(trial)
    }
    if not trials:
        raise UserError(f"No trial in {results.path} is done and has weights. Run a sweep first.")
    trials = {t: name for t, name in trials.items() if results.records[t.id].test_windows}
    if not trials:
        raise UserError(f"The data of {results.path} has no test rows to score the models on.")
    for trial in trials:
        trial.model()  # An unregistered model is refused before any time is spent.
    return trials


def _scores(predictor: Predictor, levels: list[Levels], seed: int) -> np.ndarray:
    """MSE and MAE at each level, with no more windows in memory than validation needed."""
    trial, dataset = predictor.trial, predictor.dataset
    size = math.ceil(trial.score_size(dataset) / len(levels))
    columns = np.array(levels, np.float32).T
    variables, lane, stacked, key = jax.device_put(
        (predictor.variables, trial.lane(), Levels(*columns), jax.random.key(seed))
    )
    sums = np.zeros((len(levels), 3))
    for batch in batches(trial.origins(dataset, "test"), size):
        x = _history(predictor.task, predictor.rows, batch.origins)
        # Where the values are not centred, zero may be far from any of them.
        centre = jnp.nanmean(x, -1, keepdims=True) if dataset.scheme.stands_alone else 0
        inputs = _disturb_batch(x - centre, batch.origins, stacked, key) + centre
        part = _score_levels(predictor.task, variables, lane, batch, predictor.rows, inputs)
        sums += np.asarray(part, np.float64).sum(-1)
    return sums[:, :2] / sums[:, 2:]


def _store(run: Results, fresh: pd.DataFrame) -> None:
    if fresh.empty:
        return
    try:
        old = stored(run)
    except DamagedError:
        old = fresh
    keys = ["trial", "disturbance"]
    kept = old[~old.set_index(keys).index.isin(fresh.set_index(keys).index)]
    scores = pd.concat([kept, fresh]) if len(kept) else fresh
    write_csv(_with_settings(run, scores), run.path / FILE)


def _with_settings(results: Results, scores: pd.DataFrame) -> pd.DataFrame:
    settings = results.results[["trial", *LEADING, *results.axes]]
    return settings.merge(scores, on="trial")
