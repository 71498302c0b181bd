"""What a sweep and a forecast say must suit what was asked, and agree with itself."""

import types

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.panels import panel, shop
from tsjax.data import load
from tsjax.forecast.choice import summary

QUICK = {"model": "last_value", "lookback": 4, "horizon": 2}


def verdict(monkeypatch, ratios):
    """That of a portfolio whose series have these errors beside seasonal naive's."""
    table = pd.DataFrame({"mae": 1.0, "ratio": ratios}, [f"s{i}" for i in range(len(ratios))])
    monkeypatch.setattr(summary, "by_channel", lambda portfolio: table)
    monkeypatch.setattr(summary, "scored_on", lambda portfolio: "test")
    having = types.SimpleNamespace
    portfolio = having(models=["seasonal_naive"], groups=[[having(period=7)]])
    portfolio.dataset = having(series=having(noun="series"))
    return list(summary.verdict(portfolio))


def test_the_typical_series_is_on_the_side_of_most_and_large_losses_are_told(monkeypatch):
    first, second = verdict(monkeypatch, [0.9] * 7 + [1.5] * 4 + [5.0])
    assert "10% below" in first and first.endswith("typical series, and lower for 7 of the 12.")
    assert second.endswith("The worst is 's11', at 5.0 times that MAE.")
    first, second = verdict(monkeypatch, [0.1] * 2 + [1.1] * 3 + [np.nan] * 4)
    assert "10% above" in first and "lower for 2 of the 5 in which that makes any error" in first
    assert "not better" in second


def station():
    """One column ends early, one is empty, one starts late, and one never changes."""
    high = np.random.default_rng(0).normal(15, 2, 100).round(1)
    table = pd.DataFrame({"site": "X1", "day": pd.date_range("2023-01-01", periods=100)})
    table = table.assign(gust=high[::-1], mean=np.nan, high=high, hail=np.nan)
    table.loc[99, "gust"], table.loc[90, "hail"] = np.nan, 1.0
    return table


def test_a_target_gets_no_advice_about_other_columns(tmp_path, capsys):
    station().to_csv(file := tmp_path / "station.csv", index=False)
    run = tsjax.sweep(file, target="high", out=tmp_path / "run", report=False, **QUICK)
    run.forecast(), run.forecast(file)
    said = capsys.readouterr().err
    assert "Dropped 1 empty column" in said
    assert not any(words in said for words in ("Warning", "--series pooled", "--future"))
    every = tsjax.sweep(file, out=tmp_path / "every", report=False, **QUICK).forecast()
    assert "no forecast for 'mean', 'hail'" in " ".join(every.attrs["notes"])
    assert "station: 'high' goes on for 1 row" in capsys.readouterr().err


def test_a_pooled_target_misses_its_series_but_no_other_column(sweep):
    table = panel().assign(spare=np.nan)
    table.loc[table["item"] == "birch", "sold"] = np.nan
    run = sweep(table, target="sold", series="pooled", **QUICK)
    assert "Warning: no forecast for 'birch', which" in " ".join(run.forecast().attrs["notes"])


@pytest.mark.parametrize(("target", "is_advised"), [("sales", True), ("rain", False)])
def test_only_the_target_is_kept_from_the_advice_of_future(tmp_path, capsys, target, is_advised):
    table = shop(ahead=0).drop(columns=["promo", "sky"])
    table["rain"] = np.array(["0", "trace", "1", "2"])[np.arange(300) % 4]
    assert "'rain' can be given as --future" in " ".join(load(table).notes)
    tsjax.sweep(table, target=target, out=tmp_path, report=False, **QUICK)
    said = capsys.readouterr().err
    assert "of text in 'rain'" in said and ("--future" in said) == is_advised
