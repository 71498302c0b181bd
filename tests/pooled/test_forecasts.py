import shutil

import jax
import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.panels import RAGGED, panel, weekly
from tests.support.sweeps import sweep
from tsjax import UserError
from tsjax.cli import main
from tsjax.forecast import layout


def long(run, data=None, **settings):
    return run.forecast(data, layout="long", quiet=True, **settings)


def notes(table):
    return " ".join(table.attrs["notes"])


def assert_goes_on(made, spans, tolerance=0.03):
    assert list(made["item"].unique()) == list(spans)
    for name, (first, rows, level) in spans.items():
        own, days = made[made["item"] == name], pd.date_range(first, periods=rows + 7)[rows:]
        assert list(own["day"]) == list(days)
        np.testing.assert_allclose(own["sold"], weekly(days, level), rtol=tolerance)


def test_each_series_is_forecast_from_its_own_last_row(portfolio):
    made = long(portfolio, level=80)
    assert list(made) == ["item", "day", "sold", "sold-lo-80", "sold-hi-80"]
    assert_goes_on(made, RAGGED)
    assert "Fitted again on all 547 rows" in notes(made)
    reach = (made["sold-hi-80"] / made["sold"] - 1).groupby(made["item"]).mean()
    assert reach.between(0.005, 0.03).all()

    wide = portfolio.forecast(level=80, quiet=True).set_index("day")
    assert len(wide) == 14 and list(wide)[:6] == [*RAGGED, "alder-lo-80", "alder-hi-80"]
    for column, ending in (("sold", ""), ("sold-lo-80", "-lo-80")):
        expected = made.pivot(index="day", columns="item", values=column)
        np.testing.assert_array_equal(wide[[name + ending for name in RAGGED]], expected)


@pytest.mark.parametrize("name", ["portfolio", "network"])
def test_a_forecast_depends_on_neither_the_company_nor_the_name_of_a_series(name, request):
    run, table = request.getfixturevalue(name), panel()
    every = long(run).set_index("item")["sold"]
    one = long(run, table[table["item"] == "dogwood"])
    np.testing.assert_allclose(one["sold"], every["dogwood"], rtol=1e-5)
    renamed = table[table["item"] == "birch"].assign(item="=new", sold=lambda t: 1000 * t["sold"])
    np.testing.assert_allclose(long(run, renamed)["sold"], 1000 * every["birch"], rtol=1e-4)


def test_intervals_hold_their_level_and_warn_when_they_stop_holding(tmp_path):
    table = panel({f"s{n}": (f"2022-{n:02}-01", 400, 3**n) for n in range(1, 13)})
    run = sweep(tmp_path, table, model="ridge", horizon=7)
    made = long(run, level=[80, 95])
    assert made.attrs["coverage"] == pytest.approx({80: 0.8, 95: 0.95}, abs=0.04)
    assert "Warning" not in notes(made)
    table.loc[table.groupby("item").tail(7).index, "sold"] *= 2
    assert "on the newest rows, the 80% interval covered only" in notes(long(run, table, level=80))


def test_series_that_training_never_saw_are_forecast_in_their_own_phase(network):
    spans = {"elm": ("2019-03-06", 40, 7), "fir": ("2030-01-04", 17, 900)}
    assert_goes_on(long(network, panel(spans)), spans, tolerance=0.06)
    with pytest.raises(UserError, match="needs a time column"):
        long(network, panel(spans).drop(columns="day"))


def test_a_series_that_is_too_short_gets_a_simple_model_and_a_note(portfolio):
    table = panel(
        {"elm": ("2024-01-01", 9, 7), "fir": ("2024-01-01", 1, 9), "oak": ("2024-01-01", 30, 1)}
    )
    made = long(portfolio, table, level=80)
    np.testing.assert_allclose(made["sold"][:7], table["sold"][2:9], rtol=1e-6)
    np.testing.assert_allclose(made["sold"][7:14], table["sold"][9], rtol=1e-6)
    assert "repeat their last season: 'elm'." in notes(made)
    assert "repeat their last value: 'fir'." in notes(made)
    assert made.notna().all(axis=None)


def test_a_few_new_rows_go_on_from_the_runs_own(portfolio):
    table = panel({"alder": ("2023-01-01", 203, 100)})
    whole, tail = long(portfolio, table), long(portfolio, table[-3:])
    pd.testing.assert_frame_equal(whole, tail)
    assert "go on from the run's own" in notes(tail)


def test_other_values_under_a_known_name_do_not_go_on_from_the_runs(portfolio):
    other = panel({"alder": ("2023-05-01", 70, 9000)})
    made = long(portfolio, other)
    assert "go on from" not in notes(made)
    assert made["sold"].equals(long(portfolio, other.assign(item="stranger"))["sold"])


def test_each_series_has_its_own_floor(tmp_path):
    table = panel()
    table.loc[table["item"] == "alder", "sold"] -= 300
    made = long(sweep(tmp_path, table, model="last_value", lookback=7, horizon=2), floor="auto")
    assert (made.query("item == 'alder'")["sold"] < 0).all()
    table.loc[table.query("item == 'birch'").index[-1], "sold"] = 0
    keep = tsjax.ReadOptions(outliers="keep")
    lows = (
        long(tsjax.load(tmp_path), table, level=80, read=keep).groupby("item")["sold-lo-80"].max()
    )
    assert lows["birch"] == 0 and lows["alder"] < 0


def test_an_interval_widens_while_its_series_is_restless(tmp_path):
    """Calm and restless spells of 50 days take turns, and half of the series end in each."""
    table = panel({f"s{n}": ("2022-01-01", 600, 100) for n in range(12)}, noise=0)
    series, day = np.divmod(np.arange(len(table)), 600)
    noise = np.where((series + day // 50) % 2, 10, 1)
    table["sold"] += noise * np.random.default_rng(0).normal(size=len(table))
    naive = {"model": "seasonal_naive", "period": 7, "lookback": 7}
    run = sweep(tmp_path, table, series="pooled", horizon=7, **naive)
    made = long(run, level=80)
    widths = (made["sold-hi-80"] - made["sold"]).to_numpy().reshape(12, 7).mean(1)
    assert widths[::2].min() > 2 * widths[1::2].max()


def test_a_backtest_never_uses_the_refit_which_has_learned_its_rows(portfolio, tmp_path):
    copy = shutil.copytree(portfolio.path, tmp_path / "run")
    without_refit = sweep(copy, panel(), horizon=7, refit=False)
    pd.testing.assert_frame_equal(portfolio.backtest().table, without_refit.backtest().table)
    assert not long(portfolio)["sold"].equals(long(without_refit)["sold"])


def test_no_series_is_left_out_in_silence_in_either_mode(portfolio, tmp_path):
    table = panel().assign(sold=lambda t: t["sold"].mask(t["item"] == "birch"))
    assert "without any value: 'birch'" in notes(long(portfolio, table))
    joint = sweep(tmp_path, panel(), series="joint", model="last_value", lookback=7, horizon=7)
    made = long(joint)
    assert list(made) == ["item", "day", "sold"] and "dogwood" not in set(made["item"])
    assert "Warning: no forecast for 'dogwood'" in notes(made)
    assert "does not read: 'dogwood'" in notes(long(joint, panel()))


def test_the_long_layout_has_the_users_own_keys_counts_and_values(tmp_path):
    table = panel().assign(shop=lambda t: 7 + (t["item"] > "b"), seen=lambda t: 2 * t["sold"])
    table["day"] = 10 * (table.pop("day") - pd.Timestamp("2022-12-01")).dt.days
    read = tsjax.ReadOptions(id_column="shop,item", time_column="day")
    run = sweep(tmp_path, table, read=read, model="seasonal_naive", period=7, horizon=2)
    for data in (None, table[-30:]):
        made = long(run, data)[-2:]
        assert list(made) == ["shop", "item", "day", "sold", "seen"]
        assert made.iloc[:, :3].to_numpy().tolist() == [[8, "dogwood", 2310], [8, "dogwood", 2320]]
        np.testing.assert_allclose(made[["sold", "seen"]], table[["sold", "seen"]][-7:-5], 1e-6)
    assert list(run.forecast(quiet=True))[:3] == ["day", "7/alder/sold", "7/alder/seen"]
    with pytest.raises(UserError, match="Unknown --layout"):
        run.forecast(layout="tall")


def test_a_table_that_would_be_nearly_empty_is_long(portfolio, monkeypatch):
    table = panel({f"s{n}": (f"{2000 + n}-01-01", 20, 5) for n in range(12)})
    monkeypatch.setattr(layout, "_ROOMY_CELLS", 100)
    assert portfolio.forecast(table, quiet=True).shape == (84, 3)
    assert portfolio.forecast(table, layout="wide", quiet=True).shape == (84, 13)


def test_a_backtest_replays_the_test_rows_of_each_series_with_what_was_known_then(network):
    made = network.backtest()
    starts = made.table.groupby("channel")["origin"].agg(["min", "nunique"])
    assert starts["nunique"].to_dict() == {"alder": 5, "birch": 4, "cedar": 3, "dogwood": 1}
    table, origin = panel(), starts["min"]["cedar"]
    then = long(network, table[(table["item"] == "cedar") & (table["day"] < origin)])
    own = made.table.query("channel == 'cedar'")
    np.testing.assert_allclose(own["forecast"][:7], then["sold"], rtol=1e-5)
    assert own["actual"].tolist() == table.query("item == 'cedar'")["sold"][-21:].tolist()
    error = (own["forecast"] - own["actual"]).abs().mean()
    scale = table.query("item == 'cedar'")["sold"][:-21].diff(7).abs().mean()
    assert made.scores["mase"]["cedar"] == pytest.approx(error / scale)
    with pytest.raises(UserError, match="No series has rows after"):
        network.backtest(table.groupby("item").head(30))


@pytest.mark.parametrize("name", ["portfolio", "network"])
def test_the_exported_file_forecasts_any_series_as_the_run_does(name, request, tmp_path):
    run = request.getfixturevalue(name)
    table = panel(RAGGED | {"elm": ("2023-03-01", 9, 7)})
    table.loc[[195, 540], "sold"] = np.nan
    model = jax.export.deserialize(bytearray(run.export(tmp_path / "m", quiet=True).read_bytes()))
    history, origins = np.full((5, 210, 1), np.nan, np.float32), np.zeros(5, np.int32)
    for place, (_, own) in enumerate(table.groupby("item", sort=False)):
        history[place, -len(own) :, 0] = own["sold"]
        origins[place] = (own["day"].max() - table["day"].min()).days + 1
    np.testing.assert_allclose(model.call(history, origins).ravel(), long(run, table)["sold"], 1e-4)


def test_the_commands_on_the_reported_files(shared, tmp_path, capsys):
    def cli(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        assert stop.value.code == 0
        return "".join(capsys.readouterr())

    def check(run, file, *data):
        out = tmp_path / "out.csv"
        cli("forecast", run, *data, "--layout", "long", "--out", out, "--plot", tmp_path / "f.png")
        given, made = (pd.read_csv(f, parse_dates=["ds"]).groupby("unique_id") for f in (file, out))
        assert ((made["ds"].min() - given["ds"].max()).dt.days == 1).all()
        np.testing.assert_allclose(
            made["y"].mean(), given.tail(7).groupby("unique_id")["y"].mean(), 0.03
        )

    for name in ("disjoint-panel", "ragged-panel"):
        file, run = shared(f"reported/{name}.csv"), tmp_path / name
        assert "pooled, of" in cli("inspect", file)
        said = cli("sweep", "--data", file, "--horizon", 7, "--out", run, "--no-report")
        assert "Pooled the series, since they differ in their spans" in said
        check(run, file)
    subset = shared("reported/ragged-subset.csv")
    check(run, subset, "--data", subset)
    assert "cedar" in cli("forecast", run) and "mean MASE of the 5 series" in cli("backtest", run)


def test_a_forecast_of_rows_that_the_refit_has_learned_says_so(portfolio):
    assert "the refit has learned from rows after" in notes(long(portfolio, panel()[:190]))
    assert "the refit has learned" not in notes(long(portfolio, panel()[:200]))


def test_a_series_that_never_changed_has_no_mase_in_a_backtest(tmp_path):
    table = panel()
    table.loc[:179, "sold"] = 0
    replay = sweep(tmp_path, table, model="last_value", lookback=7, horizon=7).backtest()
    assert replay.scores["mase"].isna().tolist() == [True, False, False, False]
    assert "no MASE for 'alder'" in " ".join(replay.notes)
    assert "The mean MASE of the 3 series" in " ".join(replay.notes)


def test_joint_counts_go_on_from_new_rows_that_follow_the_runs_own(tmp_path):
    table = panel(dict.fromkeys("ab", ("2023-01-01", 120, 10)))
    table["day"] = np.tile(np.arange(1, 121), 2)
    read = tsjax.ReadOptions(time_column="day")
    run = sweep(tmp_path, table, read=read, model="theta", period=7, horizon=2)
    assert long(run, table[table["day"] > 60])["day"].tolist() == [121, 122] * 2
