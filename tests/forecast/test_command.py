import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax import models
from tsjax.forecast.plot import plot_forecast
from tsjax.forecast.predict import predict

CONFIG = """
import flax.linen as nn

class Ticking(nn.Module):
    horizon: int

    @nn.compact
    def __call__(self, x, context):
        return nn.Dense(self.horizon)(x) + context.origin[:, None, None] % 2

def get_config():
    return {"variants": {"own": {"model": [Ticking]}}}
"""


@pytest.fixture
def newer(hourly, tmp_path):
    hourly.to_csv(tmp_path / "newer.csv", index=False, sep=";", decimal=",")
    return tmp_path / "newer.csv"


def test_a_file_in_gives_a_file_out(run, hourly, newer, cli, tmp_path):
    out, plot = tmp_path / "new" / "forecast.csv", tmp_path / "forecast.png"
    code, said, _ = cli(
        "forecast", run.path, "--data", newer, "--level", "80,95", "--out", out, "--plot", plot
    )
    assert code == 0 and "seeds 1, 2" in said and "Coverage of the 95% interval" in said
    table, expected = pd.read_csv(out), run.forecast(hourly, level=[80, 95])
    assert list(table)[:6] == ["when", "load", "meter", "'=$1_+^$", "load-lo-80", "load-hi-80"]
    assert table.columns[-1] == "'=$1_+^$-hi-95" and table["when"][0] == "2024-01-30 04:00:00"
    np.testing.assert_allclose(table.iloc[:, 1:], expected.iloc[:, 1:], rtol=0, atol=1e-4)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_without_a_file_the_table_is_printed_with_its_precision(run, cli):
    code, table, notes = cli("forecast", run.path)
    assert code == 0 and "Model:" in notes and "Model:" not in table
    assert f"{run.forecast()['meter'][0]:.4f}" in table


def test_nothing_that_the_command_reads_is_overwritten(moved, newer, cli, tmp_path):
    (link := tmp_path / "link.csv").symlink_to(newer)
    (trained_on := tmp_path / "frame.csv").write_bytes(newer.read_bytes())
    files = [newer, link, trained_on, moved.path / "results.csv", moved.path / "run.json"]
    before = [file.read_bytes() for file in files]
    for out in (*files, tmp_path, moved.path / "trials" / "x.csv"):
        code, _, message = cli("forecast", moved.path, "--data", newer, "--out", out)
        assert code == 2 and "Cannot write" in message
    assert cli("export", moved.path, "--out", files[-1])[0] == 2
    assert [file.read_bytes() for file in files] == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "f.xlsx"], "Use --out f.csv"),
        (["--plot", "f.pgn"], "Did you mean 'png'"),
        (["--plot", "f.png", "--out", "f.png"], "also uses that file"),
        (["--plot", "f.png", "--plot-channel", "lod", "--out", "f.csv"], "Did you mean 'load'"),
        (["--trial", "t0"], "Unknown trial"),
        (["--decimal", ","], "--data, which was not given"),
    ],
)
def test_a_mistake_gets_one_message_and_no_file(run, cli, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    code, _, said = cli("forecast", run.path, *flags)
    assert code == 2 and message in said and not list(tmp_path.iterdir())


def test_the_plot_shows_the_past_the_forecast_and_the_bands(run, hourly):
    forecast = predict(run, hourly, level=[80, 95])
    (axes,) = plot_forecast(forecast, ["=$1_+^$"]).axes
    past, future = axes.lines
    np.testing.assert_array_equal(past.get_ydata(), hourly["=$1_+^$"][-18:])
    np.testing.assert_array_equal(future.get_ydata(), forecast.table["=$1_+^$"])
    assert axes.get_title("right") == "=$1_+^$" and len(axes.collections) == 2


def test_a_config_file_brings_a_users_model_back(sweep, hourly, cli, tmp_path):
    (config := tmp_path / "own.py").write_text(CONFIG)
    run = sweep(hourly[:600], config=config, model=None, epochs=1)
    expected = run.forecast()
    try:
        del models.MODELS["ticking"], models.SOURCES["ticking"]
        code, _, message = cli("forecast", run.path)
        assert code == 2 and "--config" in message
        assert tsjax.load(run.path, config).forecast().equals(expected)
        # It reads the origin although it has no period.
        with pytest.raises(tsjax.UserError, match="--origin"):
            run.forecast(hourly[600:].drop(columns="when"))
    finally:
        models.MODELS.pop("ticking", None)
        models.SOURCES.pop("ticking", None)
