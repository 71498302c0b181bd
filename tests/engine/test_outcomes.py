"""Trials and reports that go wrong."""

import pytest

import tsjax
from tests.support.durability import arguments, exit_code, sweep
from tsjax.engine.monitor import Monitor


def test_a_diverged_trial_is_counted_and_sets_only_its_own_grids_exit_code(
    data, reference, tmp_path, capsys
):
    assert exit_code(arguments(data, tmp_path, lr=[1e6, 0.01], pack=4)) == 1
    assert "2 diverged" in capsys.readouterr().out
    run = tsjax.load(tmp_path)
    table, summary = run.results, run.summary()
    assert list(table["status"]) == ["diverged", "diverged", "done", "done"]
    assert table["reason"][:2].str.contains("in epoch 1").all()
    expected = tsjax.load(reference).results["test_mse"]
    assert list(table["test_mse"][2:]) == pytest.approx(list(expected), rel=1e-4)
    assert summary[["seeds", "diverged"]].to_numpy().tolist() == [[0, 2], [2, 0]]

    assert exit_code(arguments(data, tmp_path, lr=[1e6, 0.01])) == 1
    assert exit_code(arguments(data, tmp_path)) == 0


def test_a_model_that_raises_fails_alone(data, own_config, tmp_path, capsys):
    out = tmp_path / "run"
    both = "--set=model.broken=true,false"
    assert exit_code(arguments(data, out, own_config, both, model=None, seed=1)) == 1
    table = tsjax.load(out).results
    assert list(table["status"]) == ["failed", "done"]
    assert table.loc[0, "reason"] == "RuntimeError: this layer is broken"
    capsys.readouterr()
    assert exit_code(["status", out]) == 0
    said = capsys.readouterr().out
    assert "1 done, 0 running, 0 waiting, 1 failed" in said
    assert "this layer is broken" in said


def test_a_failed_trial_is_tried_again(data, halfway, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("tsjax.engine.pack.Pack.train", lambda *_: 1 / 0)
        assert list(sweep(data, halfway).results["status"]) == ["done", "failed"]
    assert list(sweep(data, halfway).results["status"]) == ["done", "done"]


def test_a_closed_pipe_fails_no_trial(data, halfway, monkeypatch):
    def closed(*arguments):
        raise BrokenPipeError

    monkeypatch.setattr(Monitor, "stepped", closed)
    assert list(sweep(data, halfway).results["status"]) == ["done", "done"]


@pytest.mark.filterwarnings("error")
def test_a_fault_in_the_report_only_warns(data, finished, monkeypatch, recwarn):
    monkeypatch.setattr("tsjax.report.page.write_report", lambda runs: 1 / 0)
    assert exit_code(arguments(data, finished)) == 0
    assert not [warning for warning in recwarn if "report" in str(warning.message)]
    assert exit_code(arguments(data, finished, "--report")) == 0
    assert "the report failed (ZeroDivisionError" in str(recwarn[-1].message)
