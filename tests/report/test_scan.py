import pandas as pd
import pytest

from tests.support.sweeps import cycles, sweep
from tsjax.analysis import problem
from tsjax.analysis.findings import findings
from tsjax.report import plots
from tsjax.report.page import page


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    frame = cycles(900, period=24, noise=0.5)
    frame.insert(0, "time", pd.date_range("2024-01-01", periods=len(frame), freq="h"))
    out = tmp_path_factory.mktemp("scan")
    return sweep(out, frame, model="ridge", period="1..50", lookback=4, horizon=6)


def test_the_closing_table_shows_the_leaders_and_names_the_peaks(scan):
    text = str(scan)
    ranks = [line.split()[:2] for line in text.splitlines() if line[:1].isdigit()]
    assert ranks[0] == ["1", "24"]
    assert (len(ranks), len(scan.results)) == (10, 50)
    assert "Of 50 periods, the peaks are at 24 (1 day), 48 (2 days)" in text


def test_the_curve_has_every_period_and_its_peaks_are_named(scan):
    (axes,) = plots.period_scan(scan).axes
    assert (
        axes.lines[0].get_xydata().tolist() == scan.results[["period", "val_mse"]].values.tolist()
    )
    assert [text.get_text() for text in axes.texts][:2] == ["24\n1 day", "48\n2 days"]


def test_the_page_has_the_curve_and_the_leaders(scan):
    html = page(scan)
    assert "Validation MSE by period" in html
    assert "Test MSE by period" not in html
    assert "results.csv has the other 40 settings" in html


def test_a_few_periods_are_no_scan(tmp_path):
    run = sweep(tmp_path, model="ridge", period="1..12", lookback=4, horizon=6)
    assert problem(run).scan is None
    assert "\n12 " in str(run)
    with pytest.raises(plots.NothingToDrawError, match="20 periods"):
        plots.period_scan(run)


def test_other_models_stay_in_the_tables_of_a_scan(tmp_path):
    run = sweep(tmp_path, model=["ridge", "last_value"], period="1..22", lookback=4, horizon=6)
    assert [line.split()[0] for line in str(run).splitlines() if "last_value" in line] == ["23"]
    assert "last_value" in [group.label for group in findings(run)[0].against]
