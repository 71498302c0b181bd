"""The tools behind docs/results.md."""

import shlex

import numpy as np
import pandas as pd
import pytest

import tsjax
from benchmarks.accuracy import collect, files, page
from benchmarks.accuracy.files import Outcome
from benchmarks.accuracy.studies import STUDIES, Claim, Study
from tests.support.sweeps import cycles
from tsjax.cli import main


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Makes a tiny study the only one of its name, with its files in a scratch folder."""
    monkeypatch.setattr(files, "RESULTS", tmp_path)
    np.save(tmp_path / "waves.npy", np.asarray(cycles()))
    tiny = {"data": str(tmp_path / "waves.npy"), "model": "dlinear", "lookback": 16, "epochs": 2}

    def define(name, section, settings, **more):
        grid = tiny | {"horizon": 4, "seed": [1, 2], "lr": 0.01} | settings
        monkeypatch.setitem(STUDIES, name, Study(section, None, grid, **more))
        return STUDIES[name]

    return define


def test_parts_from_two_machines_add_up_and_only_the_whole_has_a_mean(study, tmp_path, monkeypatch):
    whole = study("parts", "best", {"horizon": [4, 6], "model.kernel": 5})
    collect.collect("parts", tmp_path / "one", horizon=6)
    assert [row["mean"] for row in page.best()] == [""] * 2
    assert list(page.commands())[-1]["trials"] == "**2 of 4 trials**"

    monkeypatch.setattr(collect, "machine", lambda: "another")
    collect.collect("parts", tmp_path / "two", horizon=4)
    outcome = Outcome.read("parts")
    assert next(page.best())["mean"] == f"{outcome.table['test_mse'].mean():.4f}"
    assert outcome.machines[1:] == ["another"]
    # The error of a mean is below the mean of the errors.
    for horizon, single in outcome.table.groupby("horizon")["test_mse"].mean().items():
        assert 0.5 * single < outcome.ensembles[str(horizon)] < single

    # The command that the page shows gives the same rows.
    with pytest.raises(SystemExit, match="0"):
        main(["sweep", *shlex.split(whole.arguments), "--no-report", "--out", str(tmp_path / "c")])
    pd.testing.assert_frame_equal(outcome.table, pd.read_csv(tmp_path / "c/results.csv"), rtol=1e-4)


def test_rows_of_an_earlier_recipe_are_dropped(study, tmp_path):
    for lr in (0.01, 0.02):
        study("changed", "best", {"lr": lr, "seed": 1})
        collect.collect("changed", tmp_path / "runs")
    outcome = Outcome.read("changed")
    assert (list(outcome.table["lr"]), outcome.ensembles) == ([0.02], {})
    with pytest.raises(tsjax.UserError, match="no horizon 5"):
        collect.collect("changed", tmp_path / "runs", horizon=5)


def test_a_claim_is_judged_on_trials_that_another_study_trained(study, tmp_path, capsys):
    study("main", "compare", {})
    claims = (Claim("fast", "lr", 0.01, 1e-6), Claim("slow", "lr", 1e-6, 0.01))
    study("rates", "claim", {"lr": [0.01, 1e-6]}, claims=claims)
    collect.collect("main", tmp_path / "runs")
    collect.collect("rates", tmp_path / "runs")
    assert capsys.readouterr().err.count("Training 2 trials") == 2
    fast, slow = Outcome.read("rates").claims
    for question in ("over seeds", "over time"):
        assert fast[question].startswith("holds (-")
        assert slow[question].startswith("reversed (+")
    assert [row["seeds in favour"] for row in page.claims()] == ["2 of 2", "0 of 2"]
    assert fast["with"] == pytest.approx(Outcome.read("main").table["test_mse"].mean())
