"""The sweeps and the questions whose released answers are in `tests/fixtures`.

`tests/fixtures/record.py` asks a release, and the tests ask the current code. Only public names are
used here, so that both can answer.
"""

import json
import re
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import tsjax
from tsjax.cli import main

FIXTURES = Path(__file__).parents[1] / "fixtures"
DATA = FIXTURES / "data"
HORIZON = 7
NEWER = 10
"""The days at the end of a file in `DATA` that no sweep sees."""
INPUTS = ["promo", "sky"]
LEVELS = [80, 95]

_SMALL = {"model.width": 8, "model.query_heads": 2, "lookback": 14, "train.batch_size": 16}
RECORDED_EDITION = 4
STORED = {
    "portfolio": ("shop", {"future": INPUTS}),
    "pooled": (
        "shops",
        {"future": INPUTS, "recipe": "portfolio", "seed": [1, 2], "epochs": 2, **_SMALL}
        | {"lookback": None},
    ),
    "blend": ("shop", {"recipe": "best", "seed": [1, 2], "epochs": 3, "refit": True, **_SMALL}),
    "killed": ("shop", {"future": INPUTS, "recipe": "best", "seed": [1, 2], "epochs": 5, **_SMALL}),
}
"""The data and the settings of each folder `format-2-NAME`."""
UNSTORED = {
    "plain portfolio": ("shop", {}),
    "plain pooled portfolio": ("shops", {}),
    "ridges": ("shop", {"model": "ridge", "model.prior": ["mean", "season"], "refit": True}),
    "ridge of a target with inputs": (
        "shop",
        {"model": "ridge", "future": INPUTS, "target": "sales", "refit": True},
    ),
    "ridge with a map of inputs": ("meter", {"model": "ridge", "future": ["heat", "weekday"]}),
    "pooled ridge with a map of inputs": (
        "meters",
        {"model": "ridge", "future": ["heat"], "series": "pooled"},
    ),
}
"""Sweeps of which only the results are recorded."""


def table(name, inputs=True, end=-NEWER):
    """A file of `DATA`, with each series cut at `end`, and then a horizon of only its inputs."""
    whole = pd.read_csv(DATA / f"{name}.csv", parse_dates=["day"])
    known = [column for column in (*INPUTS, "heat") if column in whole]
    values = whole.columns.difference(["day", "store", *known])
    parts = []
    for _, part in whole.groupby("store") if "store" in whole else [(None, whole)]:
        last = part["day"].max() + pd.Timedelta(days=end - HORIZON)
        part = part[part["day"] <= last + pd.Timedelta(days=HORIZON * inputs)].copy()
        part.loc[part["day"] > last, values] = np.nan
        parts.append(part)
    return pd.concat(parts, ignore_index=True).drop(columns=[] if inputs else known)


def data_of(name, end=-NEWER):
    file, settings = (STORED | UNSTORED)[name]
    return table(file, "future" in settings, end)


def swept(name, out, **more):
    settings = (STORED | UNSTORED)[name][1] | {"progress": False, "report": False} | more
    return tsjax.sweep(data_of(name), horizon=HORIZON, out=out, **settings)


def scores(run):
    timed = [column for column in run.results if "seconds" in column]
    return run.results.drop(columns=timed).sort_values("trial")


def outcome(run):
    """What fitting decides: the scores, the curves, the refitted trials and the forecast."""
    trained = sorted(trial.id for trial in run.finished() if trial["lr"])
    curves = {trial: run.curve(trial) for trial in trained}
    # A refit's own id holds fitted numbers with all their digits, so rounding would change it.
    twins = tsjax.load(run.path / "refit").finished() if (run.path / "refit").exists() else []
    refits = {twin.refit.of: [twin.lookback, *twin.refit.epochs] for twin in twins}
    forecast = run.forecast(quiet=True)
    return {"scores": scores(run), "curves": curves, "refits": refits, "forecast": forecast}


def resumed(folder):
    """The epochs that the killed sweep still had to train, and its outcome."""
    events = []
    run = swept("killed", folder, callbacks=[events.append])
    epochs = sorted((e.trial, e.epoch) for e in events if isinstance(e, tsjax.EpochEnded))
    return {"epochs": epochs, "outcome": outcome(run)}


def backtest(run, data=None, **options):
    made = run.backtest(data, level=LEVELS, **options)
    return {"scores": made.scores.reset_index(), "table": made.table, "notes": made.notes}


def predictions(run, trial=None, split="test", standardised=True):
    made = run.predictions(trial, split, standardised=standardised)[::9]
    names = "forecast", "target", "origins", "series", "features", "trials", "channels", "inputs"
    read = {"history": made[:1].history, "future": made[:1].future, "frame": made[:1].to_frame()}
    return {name: getattr(made, name) for name in names} | read


def each_trial(run, **options):
    return {t: run.forecast(trial=t, quiet=True, **options) for t in sorted(run.trials)}


def pure_function(run):
    made, (apply, variables) = run.predictions()[:2], run.predictor()
    future = [] if made.future is None else [made.future]
    return apply(variables, made.history, made.origins, *future)


def called(path):
    """What an exported file makes of a fixed batch, which has a gap and a NaN in front."""
    model = jax.export.deserialize(bytearray(path.read_bytes()))
    shapes = [[n if isinstance(n, int) else 40 for n in a.shape[1:]] for a in model.in_avals]
    steps = np.arange(2 * np.prod(shapes[0])).reshape(2, *shapes[0])
    history = 80 + 20 * np.sin(steps * 0.9) + steps % 5
    history[0, -3], history[1, 0] = np.nan, np.nan
    future = [np.arange(2 * np.prod(own)).reshape(2, *own) % 5 // 3 for own in shapes[2:]]
    given = zip((history, [200, 203], *future), model.in_avals, strict=True)
    return {"shapes": shapes, "forecast": model.call(*(np.asarray(x, a.dtype) for x, a in given))}


def exported(run):
    return called(run.export(run.path.parent / "again.jax", quiet=True))


def command(run, name, *flags):
    out = run.path.parent / f"{name}-command.csv"
    try:
        main([name, str(run.path), "--out", str(out), *flags])
    except SystemExit as stop:
        assert not stop.code
    return pd.read_csv(out)


def _forecast(data=lambda: None, **options):
    return lambda run: run.forecast(data(), level=LEVELS, quiet=True, **options)


def _of_any_run():
    return {
        "scores": scores,
        "forecast": _forecast(),
        "forecast of a shorter horizon": _forecast(horizon=3),
        "backtest": lambda run: backtest(run, origins=3),
        "test predictions": predictions,
        "validation predictions in units": lambda run: predictions(run, None, "val", False),
        "export": exported,
    }


def _of_a_stored_run(name):
    return _of_any_run() | {
        "forecast of each trial": each_trial,
        "forecast from newer data": _forecast(lambda: data_of(name, 0)),
        "forecast from an earlier origin": _forecast(lambda: data_of(name, -NEWER - 9)),
        "forecast above a floor": _forecast(floor=60, layout="long"),
        "backtest on newer data": lambda run: backtest(run, data_of(name, 0), origins=3, step=3),
        "pure function": pure_function,
        "forecast command": lambda run: command(run, "forecast", "--level", "80,95"),
    }


def _newest_rows(name):
    """Only those that the run has not seen."""
    newer, keys = data_of(name, 0), ["store"] if name == "pooled" else lambda _: 0
    return newer.groupby(keys).tail(NEWER + HORIZON)


def _strangers():
    """Series that the run never saw, one of them too short for the models."""
    shops = data_of("pooled", 0)
    new = shops[shops["store"] == "alder"].assign(store="new", sales=lambda t: 3 * t["sales"])
    return pd.concat([new.tail(50), new.tail(HORIZON + 5).assign(store="newer")])


def _of_an_older_run():
    def waves(start, rows):
        values = np.sin(0.8 * np.arange(rows)[:, None] + np.arange(2))
        times = pd.date_range(start, periods=rows, freq="h")
        return pd.DataFrame({"time": times, "c0": values[:, 0], "c1": values[:, 1]})

    return _of_any_run() | {
        "intervals of each trial": lambda run: each_trial(run, level=LEVELS),
        "forecast from newer data": _forecast(lambda: waves("2024-01-07 03:00", 50)),
        "backtest on newer data": lambda run: backtest(run, waves("2024-01-06", 50), origins=3),
    }


QUESTIONS = {
    "format-1": _of_an_older_run(),
    "format-2": _of_an_older_run(),
    "format-2-portfolio": _of_a_stored_run("portfolio")
    | {
        "weights": lambda run: run.portfolio(),
        "forecast from only the newest rows": _forecast(lambda: _newest_rows("portfolio")),
        "forecast of another plan": _forecast(lambda: data_of("portfolio").assign(sky="hail")),
    },
    "format-2-pooled": _of_a_stored_run("pooled")
    | {
        "weights": lambda run: run.portfolio(),
        "scores of each series": lambda run: run.series(),
        "forecast from only the newest rows": _forecast(lambda: _newest_rows("pooled")),
        "forecast of unseen series": _forecast(_strangers),
    },
    "format-2-blend": _of_a_stored_run("blend"),
}
"""For each folder, functions of its `Run`."""


def plain(answer):
    """An answer as JSON, with numbers of seven digits."""
    if isinstance(answer, pd.DataFrame):
        columns = {name: plain(column.tolist()) for name, column in answer.items()}
        return {"order": list(columns), "columns": columns, **plain(answer.attrs)}
    if isinstance(answer, dict):
        return {str(key): plain(value) for key, value in answer.items()}
    if isinstance(answer, np.ndarray | np.generic | jax.Array):
        return plain(answer.tolist())
    if isinstance(answer, list | tuple):
        return [plain(value) for value in answer]
    if pd.isna(answer):
        return None
    if isinstance(answer, float):
        return float(f"{answer:.7g}")
    return answer if isinstance(answer, int | str) else str(answer)


def recorded(path):
    return json.loads((FIXTURES / path).read_text())


_ADDED_COLUMN = re.compile(r"grad_norm|(train|loss)\.\w+")
_NUMBER = re.compile(r"(?<![\w.-])(\d+\.\d+)")


def assert_same(now, then, tolerance, where="answer"):
    """Numbers may differ by `tolerance` of their size, or of the usual size in their list.

    A decimal number in a text may differ in its last digit. A table may end in those columns that
    have been added since. All else must be equal.
    """
    if isinstance(then, dict) and "order" in then:
        added = now["order"][len(then["order"]) :]
        assert all(map(_ADDED_COLUMN.fullmatch, added)), f"{where} has the new columns {added}"
        columns = {name: values for name, values in now["columns"].items() if name not in added}
        now = now | {"order": list(columns), "columns": columns}
    if isinstance(then, dict):
        assert now.keys() == then.keys(), where
        for key in then:
            assert_same(now[key], then[key], tolerance, f"{where}[{key!r}]")
    elif _has_floats(then):
        ours, theirs = np.array(now, float), np.array(then, float)
        assert ours.shape == theirs.shape, where
        usual = np.nanmedian(np.abs(theirs))
        np.testing.assert_allclose(ours, theirs, tolerance, tolerance * usual, err_msg=where)
    elif isinstance(then, list):
        assert len(now) == len(then), f"{where}: {now} != {then}"
        for place, pair in enumerate(zip(now, then, strict=True)):
            assert_same(*pair, tolerance, f"{where}[{place}]")
    elif isinstance(then, str) and isinstance(now, str):
        ours, theirs = _NUMBER.split(now), _NUMBER.split(then)
        assert ours[::2] == theirs[::2], f"{where}: {now!r} != {then!r}"
        for a, b in zip(ours[1::2], theirs[1::2], strict=True):
            digit = 10.0 ** -len(b.partition(".")[2])
            assert abs(float(a) - float(b)) < 1.5 * digit, f"{where}: {now!r} != {then!r}"
    else:
        assert now == then, f"{where}: {now!r} != {then!r}"


def _has_floats(value):
    """Whether it is a float, or an array of numbers and gaps with a float in it."""
    kinds = set(map(type, np.array(value, object).ravel()))
    return float in kinds and kinds <= {float, int, type(None)}
