import re
import shutil
import subprocess
import sys

import pytest

import tsjax
from tsjax.cli import main
from tsjax.models import MODELS, SOURCES
from tsjax.models.dlinear import DLinear
from tsjax.report import write_report


def page(*runs, **options):
    return write_report(runs, **options).read_text(encoding="utf-8")


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["report", *map(str, arguments)])
    return stop.value.code


def test_the_page_opens_with_the_finding_and_needs_nothing_else(trained, tmp_path):
    html = page(trained, out=tmp_path / "page.html")
    assert "<h1>tqnet is best on validation" in html
    mean = trained.results.query("model == 'tqnet'")["test_mse"].mean()
    assert html.index(f"{mean:.4f}") < html.index("<table>") < html.index("<img")
    titles = re.findall(r'<img alt="([^"]*)"', html)
    for title in ("Against tqnet", "by epoch", "by forecast step", "Autocorrelation", "Attention"):
        assert any(title in each for each in titles)
    assert "Forecasts of 温度 &amp; 50%" in titles
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="(.*?)"', html))
    assert "<script" not in html


def test_users_names_stay_text(staged, frame):
    variants = {"<i>mine</i>": {"lr": 0.1}, "other": {"lr": 0.2}}
    run = staged(lambda t: (t["lr"], 0.5), "<em>", variants=variants, target=frame.columns[1])
    html = page(run, plotted=0)
    assert "<h1>&lt;i&gt;mine&lt;/i&gt; is best on validation, with no clear lead on test" in html
    assert not any(tag in html for tag in ("<i>", "<em>", "<b>bold"))


@pytest.mark.parametrize(
    ("status", "words"),
    [
        (None, "No trial is done yet"),
        ("failed", "it &lt;went&gt; wrong"),
        ("pruned", "1 trial pruned"),
    ],
)
def test_a_run_with_nothing_done_says_why(staged, status, words):
    assert words in page(staged(lambda trial: status))


def test_one_trial_of_one_channel_and_one_step_without_weights(staged, frame):
    html = page(staged(lambda trial: (0.2, 0.3), data=frame.iloc[:, :1], horizon=1))
    assert "<h1>dlinear has test MSE 0.3000</h1>" in html
    assert "One seed gives no std" in html
    assert "the model is no better than that" in html


def test_synthetic_data_is_called_so(staged):
    header = page(staged(lambda trial: (1, 1), data="demo"), plotted=0).partition("<h1>")[0]
    assert "demo (synthetic)" in header


def test_damaged_files_cost_only_their_own_part(trained, tmp_path):
    run = tsjax.load(shutil.copytree(trained.path, tmp_path / "run"))
    for file in run.path.glob("trials/*/errors.npz"):
        file.write_text("cut")
    (run.path / "robustness.csv").write_text("cut")
    html = page(run)
    for words in ("lead was not tested", "robustness.csv is damaged", "Validation MSE by epoch"):
        assert words in html


def test_an_unregistered_model_is_reported_without_its_forecasts(staged, monkeypatch):
    class Mine(DLinear):
        pass

    run = staged(lambda trial: (0.2, 0.3), model=Mine)
    (run.folder.trial(run.finished()[0].id).path / "weights").mkdir()
    monkeypatch.delitem(MODELS, "mine")
    monkeypatch.delitem(SOURCES, "mine")
    html = page(run)
    assert "0.3000" in html
    assert "--config" in html


def test_the_command_compares_runs_and_writes_the_tables(staged, tmp_path):
    first = staged(lambda t: (0.9, 0.6), "a", horizon=[2, 4], seed=[1, 2, 3])
    second = staged(lambda t: (0.8, 0.5), "b", horizon=[2, 4], seed=[1, 2, 3], model="tqnet")
    files = ["--markdown", tmp_path / "t.md", "--latex", tmp_path / "t.tex"]
    assert command(first.path, second.path, "--plots", 0, *files) == 0
    html = (first.path / "report.html").read_text(encoding="utf-8")
    assert "<h1>tqnet is best on validation in both problems</h1>" in html
    for question in ("seeds", "time"):
        assert f"Over {question}, the lead on the runner-up is clear in 2 problems" in html
    assert "| Test MSE | dlinear | tqnet |" in (tmp_path / "t.md").read_text(encoding="utf-8")
    assert (tmp_path / "t.tex").read_text(encoding="utf-8").count(r"\bottomrule") == 4


def test_bad_paths_are_refused(trained, tmp_path, capsys):
    assert command(tmp_path) == 2
    assert "is not a tsjax run" in capsys.readouterr().err
    assert command(trained.path, "--out", tmp_path) == 2
    assert "is a folder" in capsys.readouterr().err
    assert command(trained.path, "--out", tmp_path / "a", "--latex", tmp_path / "a") == 2
    assert command(trained.path, "--latex", trained.path / "results.csv") == 2
    assert not list(tmp_path.iterdir())


def test_help_loads_no_heavy_library():
    check = "import sys, tsjax.cli, tsjax.report; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", check], capture_output=True, check=True).stdout
    assert not {b"jax", b"pandas", b"matplotlib", b"scipy", b"jinja2"} & set(loaded.split())
