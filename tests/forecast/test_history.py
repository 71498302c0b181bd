import numpy as np
import pandas as pd
import pytest

from tsjax import ReadOptions, UserError


def numbers(table):
    return table.iloc[:, 1:].to_numpy()


def test_the_forecast_continues_the_data_in_its_units(run, hourly):
    table, truth = run.forecast(hourly[:685]), hourly[685:691].reset_index(drop=True)
    assert list(table) == list(hourly) and list(table["when"]) == list(truth["when"])
    assert (table["load"] - truth["load"]).abs().max() < 5
    assert (table["meter"] - truth["meter"]).abs().max() < 0.5


def test_without_data_the_stored_rows_are_continued(run, hourly):
    assert run.forecast().equals(run.forecast(hourly[50:650]))


@pytest.mark.parametrize("start", [50, 57, 673])
def test_cutting_rows_off_the_start_changes_nothing(run, hourly, start):
    assert run.forecast(hourly[start:685]).equals(run.forecast(hourly[:685]))


def test_the_phase_follows_the_timestamps_also_before_the_training_data(run, hourly):
    def shifted(hours):
        return numbers(run.forecast(hourly.assign(when=hourly["when"] + pd.Timedelta(hours=hours))))

    np.testing.assert_array_equal(shifted(-24 * 400), shifted(0))
    assert np.abs(shifted(7) - shifted(0)).max() > 1


def test_channels_match_by_name(run, hourly):
    assert run.forecast(hourly.iloc[:, ::-1].assign(more=1.0)).equals(run.forecast(hourly))
    with pytest.raises(UserError, match="Is 'Load' meant to be 'load'"):
        run.forecast(hourly.rename(columns={"load": "Load"}))


def test_gaps_are_filled_from_the_past(run, hourly):
    holed = hourly.copy()
    holed.loc[685:690, "load"] = np.nan
    holed.loc[695, list(hourly)[1:]] = np.nan
    table = run.forecast(holed.drop(695))
    assert table.equals(run.forecast(holed.ffill()))
    assert "Filled 6 missing inputs from the past." in table.attrs["notes"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f[-9:], "Add 3 earlier rows"),
        (lambda f: f[::2], "step of 2h, but the model was trained on a step of h"),
        (
            lambda f: f.assign(when=f["when"] + pd.Timedelta("30min")),
            "not on the model's time grid",
        ),
        (lambda f: f.assign(when=f["when"].dt.tz_localize("UTC")), "Pass the --timezone"),
        (lambda f: f.assign(load=f["load"] * 1e27), "not finite. 'load'"),
    ],
)
def test_data_that_does_not_fit_is_refused(run, hourly, change, message):
    with pytest.raises(UserError, match=message):
        run.forecast(change(hourly))


def test_a_named_zone_settles_times_that_had_none(run, hourly):
    utc = hourly.assign(when=hourly["when"].dt.tz_localize("Asia/Tokyo").dt.tz_convert("UTC"))
    assert run.forecast(utc, read=ReadOptions(timezone="Asia/Tokyo")).equals(run.forecast(hourly))


@pytest.mark.parametrize(("start", "end"), [(50, 650), (333, 500), (600, 700), (0, 100), (0, 700)])
def test_training_rows_are_recognised_without_timestamps(run, hourly, start, end):
    rows = hourly[start:end]
    table = run.forecast(rows.drop(columns="when"))
    assert list(table["step"]) == [1, 2, 3, 4, 5, 6]
    np.testing.assert_array_equal(numbers(table), numbers(run.forecast(rows)))


def test_unknown_rows_need_an_origin(run, hourly):
    rows = hourly[650:]
    with pytest.raises(UserError, match="that is --origin 650"):
        run.forecast(rows.drop(columns="when"))
    table = run.forecast(rows.drop(columns="when"), origin=650)
    np.testing.assert_array_equal(numbers(table), numbers(run.forecast(rows)))
    with pytest.raises(UserError, match="origin at 650, not 3"):
        run.forecast(rows, origin=3)


def test_a_model_without_a_phase_needs_no_origin(sweep, hourly):
    run = sweep(hourly[["load"]].to_numpy()[:600], model="seasonal_naive", period=12)
    new = hourly[["load"]].to_numpy()[650:]
    np.testing.assert_allclose(numbers(run.forecast(new)), new[-12:-8], rtol=1e-6)


@pytest.mark.parametrize(
    ("start", "step", "zone"),
    [
        ("2010-01-31", "ME", None),
        ("2010-01-01", "QS", None),
        ("2024-01-05", "B", None),
        ("2024-03-27 06:00", "h", "Europe/Berlin"),
        ("2024-07-27", "D", "Europe/Berlin"),
    ],
)
def test_future_times_follow_the_calendar(sweep, start, step, zone):
    times = pd.date_range(start, periods=95, freq=step, tz=zone)
    frame = pd.DataFrame({"t": times, "y": np.sin(np.arange(95))})
    run = sweep(frame[:70], lookback=3)
    # The last of these are Wednesday to Friday, or just before the clocks change.
    for rows in (frame[:91], frame[88:91]):
        future = run.forecast(rows)["t"]
        assert list(map(str, future)) == list(map(str, times[91:]))


def test_local_times_are_read_in_the_zone_of_the_training_data(sweep):
    times = pd.date_range("2024-10-23", periods=110, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"t": times, "y": np.sin(np.arange(110))})
    run = sweep(frame[:70], model="seasonal_naive", period=12)
    local = frame.assign(t=times.tz_localize(None))
    assert run.forecast(local).equals(run.forecast(frame))


def test_channels_keep_their_names_when_names_collide(sweep, hourly):
    frame = hourly.iloc[:, 1:].set_axis(["step", "a", "a-lo-80"], axis="columns")
    read = ReadOptions(time_column="none")
    table = sweep(frame, read=read).forecast(level=80)
    assert table.columns.is_unique and table.shape[1] == 10 and table.columns[0] == "step_2"
    np.testing.assert_allclose(table[list(frame)].iloc[0], frame.iloc[-1], rtol=1e-6)
    assert (table["a-lo-80_2"] < table["a"]).all()
