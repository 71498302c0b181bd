"""From a file in the shape of a real export to its forecast."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.support import sweeps
from tests.support.sweeps import cycles
from tsjax import ReadOptions
from tsjax.errors import UserError
from tsjax.forecast.plot import plot_forecast
from tsjax.forecast.predict import predict

PERIODIC = {"model": "cyclenet", "period": 8, "lookback": 2, "horizon": 4, "lr": 0.05}
NAIVE = {"model": "last_value", "lookback": 4, "horizon": 2}


def forecast(run, data=None, **settings):
    return run.forecast(data, quiet=True, **settings)


def notes(made):
    return "\n".join(made.attrs["notes"])


def shop(weeks=12):
    days = pd.date_range("2024-01-01", periods=7 * weeks, name="day")
    return pd.DataFrame({"visitors": 100.5 + 10 * days.day_of_week}, days)


@pytest.mark.parametrize("series", ["joint", "pooled"])
@pytest.mark.parametrize("future", [None, "weekday"])
def test_new_rows_follow_the_opening_days_of_the_run(sweep, series, future):
    every = shop(14)
    open_days = every[every.index.day_of_week < 6]
    run = sweep(open_days[:72], model="seasonal_naive", lookback=6, series=series, future=future)
    for newer in (open_days[-11:-2], every[-12:-3]):
        made = forecast(run, newer)
        assert list(made["day"].dt.strftime("%a %d")) == ["Fri 05", "Sat 06", "Mon 08", "Tue 09"]
        np.testing.assert_allclose(made.iloc[:, 1], [140.5, 150.5, 100.5, 110.5], atol=0.01)
    assert "ignored 1 row at times of the week that the training data never had" in notes(made)
    assert not (run.backtest().table["time"].dt.day_of_week == 6).any()


@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_closed_hours_take_no_room_in_a_plot(sweep, zone):
    times = pd.date_range("2024-02-05", "2024-03-16", freq="h", tz=zone)
    times = times[(times.day_of_week < 5) & times.hour.isin(range(9, 16))]
    (axes,) = plot_forecast(predict(sweep(pd.Series(np.arange(210.0), times)))).axes
    places = axes.transData.transform(np.vstack([line.get_xydata() for line in axes.lines]))[:, 0]
    np.testing.assert_allclose(np.diff(places), places[1] - places[0], rtol=1e-3)
    assert places[1] - places[0] > 5


def test_opening_hours_stay_when_the_offset_of_new_data_differs(sweep):
    times = pd.date_range("2024-02-05", "2024-04-06", freq="h", tz="America/New_York")
    times = times[(times.day_of_week < 5) & times.hour.isin(range(9, 16))]
    table = pd.DataFrame({"time": times.astype(str), "x": times.hour + 0.5})
    made = forecast(sweep(table[:175], model="seasonal_naive", period=7), table[-35:])
    assert (str(made["time"][0]), round(made["x"][0], 2)) == ("2024-04-08 09:00:00-04:00", 9.5)


def test_a_series_without_a_row_in_new_data_is_zero(sweep):
    table = shop().assign(rare=lambda t: 3 * (t.index.day == 5)).melt(ignore_index=False)
    run = sweep(table := table.query("value > 0"), read=ReadOptions(fill="zero"))
    made = forecast(run, table[table.index > "2024-03-10"])
    np.testing.assert_allclose(made.iloc[0, 1:].to_numpy(float), [160.5, 0], atol=1e-3)


def test_a_folder_of_the_first_release_keeps_its_empty_steps(tmp_path, monkeypatch):
    shop().query("day.dt.day_of_week < 6").to_csv(file := tmp_path / "shop.csv")
    with monkeypatch.context() as patch:
        patch.setattr("tsjax.sweeps.EDITION", 2)
        old = sweeps.sweep(tmp_path / "run", file, read=ReadOptions(calendar="full"), **NAIVE)
    resumed = sweeps.sweep(old.path, file, **NAIVE)
    assert list(resumed.trials) == list(old.trials)
    assert forecast(resumed, file).equals(forecast(resumed))


@pytest.mark.parametrize("first", [1, 1400])
@pytest.mark.parametrize("series", ["joint", "pooled"])
def test_a_count_goes_on_and_gives_the_phase(sweep, first, series):
    table = cycles(500, 1, noise=0.01).assign(ds=first + np.arange(500))
    run = sweep(table[:400], series=series, **PERIODIC)
    assert list(forecast(run)["ds"]) == list(table["ds"][400:404])
    for end in (450, 453):
        made = forecast(run, table[end - 20 : end])
        np.testing.assert_allclose(made[list(table)], table[end : end + 4], atol=0.15)
    assert run.backtest().table["time"].max() == first + 399


def test_a_count_that_starts_anew_yields_to_the_values_and_to_the_user(sweep):
    table = cycles(500, 2)
    run = sweep(table[:400].assign(t=range(400)), **PERIODIC)
    known, new = (table[at : at + 60] for at in (101, 403))
    made = forecast(run, known.assign(t=range(60)))
    assert made["c0"].equals(forecast(run, known, origin=161)["c0"])
    made = forecast(run, new.assign(t=range(60)))
    assert "If it starts anew in each file, pass --origin" in notes(made)
    placed = forecast(run, new.assign(t=range(60)), origin=463)["c0"]
    assert placed.equals(forecast(run, new, origin=463)["c0"]) and not placed.equals(made["c0"])


def test_columns_of_one_name_match_only_by_their_values(sweep, tmp_path, hourly):
    def written(rows, names, order=("load", "meter")):
        hourly[rows].to_csv(
            tmp_path / "a.csv", columns=["when", *order], header=["when", *names], index=False
        )
        return tmp_path / "a.csv"

    for names in (["x", "x"], ["x", "x.1"]):
        run = sweep(written(slice(600), names))
        assert forecast(run, written(slice(550, 650), names))["x"].max() < 100
        for rows, order in (
            (slice(550, 650), ("meter", "load")),
            (slice(600, 650), ("load", "meter")),
        ):
            with pytest.raises(UserError, match="only their order tells"):
                forecast(run, written(rows, names, order))
    run = sweep(written(slice(600), ["x", "x"]))
    assert forecast(run, written(slice(600, 650), ["x_2", "x"], ("meter", "load")))["x"].max() < 100


def test_the_first_part_of_a_name_is_enough_where_only_one_has_it(sweep, hourly):
    plain = hourly.set_index("when")[["load", "meter"]]
    stacked = plain.set_axis(pd.MultiIndex.from_product([plain, ["QQA"]]), axis="columns")
    assert list(forecast(sweep(stacked, target="load"))) == ["when", "load/QQA"]
    run = sweep(plain)
    assert forecast(run, stacked).equals(forecast(run))


@pytest.fixture
def namesakes(tmp_path):
    files = [tmp_path / "north/load.csv", tmp_path / "south/load.csv"]
    for level, file in enumerate(files, start=1):
        file.parent.mkdir()
        (100 * level + cycles(100, 1)).to_csv(file, index=False)
    return files


@pytest.mark.parametrize("together", [False, True])
def test_two_files_of_one_stem_keep_their_own_results(tmp_path, namesakes, together):
    for data in [namesakes, namesakes[::-1]] if together else [*namesakes, *namesakes[::-1]]:
        run = sweeps.sweep(tmp_path / "run", data, **NAIVE)
    assert list(run.results["data"]) == ["load", "load (2)"]
    for level, (file, label) in enumerate(zip(namesakes, run.results["data"], strict=True), 1):
        for made in (forecast(run, file), forecast(run, trained_on=label)):
            assert made["c0"][0] == pytest.approx(100 * level, abs=2)
    with pytest.raises(UserError, match="--trained-on"):
        forecast(run, shutil.copy(namesakes[1], tmp_path))


@pytest.mark.parametrize("is_recorded", [False, True])
def test_a_file_that_moves_or_grows_keeps_its_name(tmp_path, namesakes, is_recorded):
    def labels(file):
        manifest = tmp_path / "run/run.json"
        run = sweeps.sweep(manifest.parent, file, **NAIVE)
        if not is_recorded:
            manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"files": {}}))
        return list(run.results["data"])

    moved = shutil.copy(namesakes[0], tmp_path)
    assert labels(namesakes[0]) == labels(moved) == ["load"]
    (100 + cycles(120, 1)).to_csv(moved, index=False)
    assert labels(moved) == ["load"]
    assert labels(namesakes[1]) == ["load", "load (2)"]


@pytest.mark.parametrize(("step", "rows"), [("15min", slice(None)), ("h", slice(None, None, 8))])
def test_the_step_that_a_message_names_fits_new_data(sweep, hourly, step, rows):
    run, table = sweep(hourly[:600]), hourly.set_index("when").resample(step).ffill()[rows]
    with pytest.raises(UserError, match="--frequency h"):
        forecast(run, table)
    made = forecast(run, table, read=ReadOptions(frequency="h"))
    assert made["when"][0] == table.index[-1] + pd.Timedelta(hours=1)
    assert made["load"][0] == pytest.approx(table["load"].iloc[-1], abs=1e-3)
