import subprocess
import sys

import jax
import numpy as np
import pytest

from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.export import exported
from tsjax.models import BUILT_IN
from tsjax.spec.resolve import Data, resolve
from tsjax.store.predictor import Predictor
from tsjax.train.start import state_shapes

PROLOGUE = """
import sys
sys.modules.update(dict.fromkeys(["tsjax", "flax", "optax", "orbax", "pandas"]))
import numpy
history, origin = numpy.load("history.npy"), [650, 635]
"""


def test_the_printed_code_forecasts_with_jax_alone(run, hourly, cli, tmp_path):
    hourly = hourly.assign(load=hourly["load"].mask(hourly.index == 695))
    code, out, _ = cli("export", run.path, "--out", tmp_path / "it's.jax")
    assert code == 0 and "variation of 'meter', so the file takes float64" in out
    values = hourly.iloc[:, 1:].to_numpy()
    np.save(tmp_path / "history.npy", [values[688:], values[673:685]])
    printed = [line.strip() for line in out.splitlines() if line.startswith("    ")]
    script = "\n".join([PROLOGUE, *printed, "np.save('forecast.npy', forecast)"])
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    expected = [run.forecast(rows).iloc[:, 1:] for rows in (hourly, hourly[:685])]
    np.testing.assert_allclose(np.load(tmp_path / "forecast.npy"), expected, rtol=0, atol=1e-4)


def test_ordinary_values_are_float32_on_every_platform(sweep, hourly, tmp_path):
    run = sweep(hourly.drop(columns="meter"), target="load")
    model = jax.export.deserialize(bytearray(run.export(tmp_path / "m", horizon=2).read_bytes()))
    assert model.platforms == ("cpu", "cuda", "tpu")
    history = np.arange(3 * 12 * 2, dtype=np.float32).reshape(3, 12, 2)
    forecast = model.call(history, np.zeros(3, np.int32))
    np.testing.assert_allclose(forecast, history[:, [-1, -1], :1], rtol=1e-5)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_model_exports_and_knows_whether_it_has_a_phase(run, name):
    dataset = run.dataset(next(iter(run.trials)))
    point = {"model": name, "lookback": 24, "horizon": 4, "period": 24}
    point |= {"model.width": 16, "model.layers": 1}
    trial, _ = resolve(point, Data(dataset, "frame"))
    task = trial.task(dataset, -1)
    shapes = state_shapes(task).variables
    weights = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
    ensemble = Ensemble([Predictor(trial, dataset, task, weights)], 4)
    program = jax.export.deserialize(exported(ensemble, "float32").serialize())
    assert str(program.out_avals[0].shape) == "(batch, 4, 3)"
    reads_phase_off_window = name in ("seasonal_naive", "ets", "theta")
    assert ensemble.needs_origin == (trial["period"] is not None and not reads_phase_off_window)
