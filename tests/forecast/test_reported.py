"""The files of ../shared/reported, through the commands as a user would give them.

Those of pooled series, known inputs and the portfolio are among the tests of these parts.
"""

import json
import shlex

import pandas as pd
import pytest

from tsjax.data import ReadOptions, load


@pytest.fixture
def command(cli):
    def run(*words):
        code, printed, errors = cli(*words)
        assert not code, errors
        return printed

    return run


@pytest.fixture
def inspect(command, shared):
    def facts(line):
        name, *flags = shlex.split(line)
        found = json.loads(command("inspect", shared(f"reported/{name}"), "--json", *flags))
        return found | {"notes": "\n".join(found["notes"])}

    return facts


@pytest.fixture
def forecast(command, shared, tmp_path):
    def made(line, data=None):
        name, *flags = shlex.split(line)
        file, run, out = shared(f"reported/{name}"), tmp_path / "run", tmp_path / "out.csv"
        command("sweep", "--data", file, "--out", run, "--no-report", *flags)
        command(
            "forecast", run, "--out", out, *(["--data", shared(f"reported/{data}")] if data else [])
        )
        return pd.read_csv(out, index_col=0)

    return made


def test_two_sensors_are_two_channels(forecast):
    made = forecast("ha-history.csv --frequency h --model theta --horizon 24").mean()
    assert made.to_dict() == pytest.approx(
        {"sensor.shed_temperature": 18, "sensor.shed_humidity": 55}, abs=2
    )


@pytest.mark.parametrize(
    ("file", "series", "steps", "then"),
    [
        ("wide-by-year.csv", 80, 64, "2024-01-01"),
        ("wide-by-day.csv", 150, 120, 121),
        ("archive.tsf", 60, 96, "2018-01-01"),
    ],
)
def test_a_row_is_a_series(inspect, forecast, file, series, steps, then):
    assert list(inspect(file)["series"].values()) == [steps] * series
    joint = inspect(f"{file} --series joint")
    assert (len(joint["channels"]), joint["rows"]) == (series, steps)
    made = forecast(f"{file} --model last_value --horizon 3")
    assert (list(made), made.index[0]) == (joint["channels"], then)


def test_swapped_tickers_give_the_same_forecast(forecast):
    line = "two-tickers.csv --model ridge --horizon 5"
    made = forecast(line, "two-tickers.csv")
    assert (made.index.name, made.columns[0]) == ("Date", "Close/QQA")
    assert made.equals(forecast(line, "two-tickers-swapped.csv"))


def test_days_without_a_sale_are_zeros(inspect, forecast):
    assert (
        "Warning" in (said := inspect("zero-days-omitted.csv")["notes"]) and "--fill zero" in said
    )
    line = "zero-days-omitted.csv --fill zero --model ets --horizon 14"
    assert forecast(line)["bolt"].mean() == pytest.approx(0.68, abs=0.35)
    assert forecast(line, "zero-days-omitted.csv").equals(forecast(line))


def test_a_market_opens_on_monday(forecast):
    made = forecast("intraday-session.csv --model theta --horizon 14")
    assert list(made.index[[0, -2, -1]]) == [
        f"2024-04-{time}:00" for time in ("29 09:30", "29 15:30", "30 09:30")
    ]


def test_a_closed_sunday_has_no_forecast(forecast):
    made = forecast("six-day-week.csv --model theta --horizon 12")
    assert list(pd.to_datetime(made.index).day_of_week) == [*range(6)] * 2


def test_the_forecast_follows_the_last_value(inspect, forecast):
    assert "Left out 450 rows after the last value" in inspect("placeholder-tail.csv")["notes"]
    made = forecast("placeholder-tail.csv --model theta --horizon 24")
    assert made.index[0] == "2025-01-19 18:00:00"


def test_the_grid_ends_with_the_file(inspect):
    facts = inspect("finer-tail.csv")
    assert (facts["end"], facts["frequency"]) == ("2024-03-31T23:00:00", "h")
    assert "The step changes" in facts["notes"]


def test_less_than_one_is_a_half(inspect, shared):
    assert "half the limit" in inspect("less-than-one.csv")["notes"]
    assert load(shared("reported/less-than-one.csv")).values[0].tolist() == [0.5, 46]


def test_the_count_goes_on(forecast):
    made = forecast("integer-ds.csv --model theta --horizon 3")
    assert (made.index.name, list(made.index)) == ("ds", [401, 402, 403])


def test_receipts_add_up_to_their_days(forecast, shared):
    options = ReadOptions(frequency="D", aggregate="sum")
    assert load(shared("reported/till-receipts.csv"), options).values.sum() == pytest.approx(
        23_653.01
    )
    line = "till-receipts.csv --frequency D --aggregate sum --model ets --horizon 7"
    assert forecast(line, "till-receipts.csv")["amount"].sum() == pytest.approx(1460, rel=0.15)


@pytest.mark.parametrize(
    ("file", "facts"),
    [
        ("scaled-units.csv", {"missing": 0}),
        ("epi-weeks.csv", {"rows": 261, "frequency": "7D", "missing": 0}),
        ("comment-header.txt", {"rows": 168, "start": "2010-01-01T00:00:00", "missing": 2}),
    ],
)
def test_no_row_or_cell_is_lost(inspect, file, facts):
    assert inspect(file).items() >= facts.items()


def test_hours_that_are_stamped_at_their_end(inspect):
    facts = inspect("hour-ending.csv --timezone America/New_York")
    assert (facts["rows"], facts["missing"]) == (960, 0)
    assert "end of each hour" in facts["notes"]
