import shutil

import jax
import numpy as np
import pytest

import tsjax
from tsjax.analysis import robustness
from tsjax.analysis.disturbances import Levels, disturb_batch
from tsjax.cli import main
from tsjax.report import evaluate, plots

LEVELS = {"noise": [0.5], "missing": [1], "shuffle": [1]}


@pytest.fixture
def run(trained, tmp_path):
    return tsjax.load(shutil.copytree(trained.path, tmp_path / "run"))


def test_each_disturbance_does_what_its_level_says():
    x = np.arange(1, 801, dtype=np.float32).reshape(1, 4, 200).repeat(2, axis=0)
    levels = Levels(*np.float32([[0, 0.5, 0, 0], [0, 0, 0.3, 0], [0, 0, 0, 0.5]]))
    made = jax.jit(disturb_batch)(x, np.array([7, 8]), levels, jax.random.key(0))
    clean, noisy, gappy, shuffled = np.asarray(made)
    np.testing.assert_array_equal(clean, x)
    assert (noisy - x).std() == pytest.approx(0.5, rel=0.06)
    assert not np.allclose(noisy[0], noisy[1])
    assert (gappy == 0).mean() == pytest.approx(0.3, abs=0.04)
    assert ((gappy == 0) | (gappy == x)).all()
    np.testing.assert_array_equal(np.sort(shuffled), x)
    assert 0.45 < (shuffled != x).mean() <= 0.5
    assert (np.diff(shuffled, axis=1) == 200).all()


def test_level_zero_is_the_stored_score_and_disturbances_hurt(run):
    scores = evaluate(run, **LEVELS)
    assert len(scores) == 3 * 6
    for row in scores.itertuples():
        record = run.records[row.trial]
        if row.level == 0:
            expected = pytest.approx((record.test_mse, record.test_mae), rel=1e-5)
            assert (row.test_mse, row.test_mae) == expected
        elif row.model == "tqnet":
            assert row.test_mse > 1.1 * record.test_mse


def test_with_every_input_missing_the_last_value_forecasts_the_training_mean(run):
    scores = evaluate(run, **LEVELS).query("model == 'last_value' and disturbance == 'missing'")
    trial = run.trial(scores["trial"].iloc[0])
    dataset = run.dataset(trial)
    rows = np.array(trial.origins(dataset, "test"))[:, None] + np.arange(trial["horizon"])
    power = np.mean(dataset.values[rows][dataset.observed[rows]] ** 2)
    assert scores["test_mse"].iloc[1] == pytest.approx(power, rel=1e-5)


def test_the_seed_fixes_the_scores_and_a_later_call_replaces_only_its_own_rows(run):
    first = evaluate(run, **LEVELS)
    assert evaluate(run, **LEVELS).equals(first)
    second = evaluate(run, **LEVELS, seed=1, best=1)
    assert set(second["model"]) == {"tqnet"}
    assert not np.allclose(second["test_mse"], first.query("model == 'tqnet'")["test_mse"])
    expected = [*second["test_mse"], *first.query("model != 'tqnet'")["test_mse"]]
    assert sorted(robustness.stored(run)["test_mse"]) == pytest.approx(sorted(expected))
    curve = plots.robustness(run, "noise").axes[0].lines[0]
    means = second.query("disturbance == 'noise'").groupby("level")["test_mse"].mean()
    np.testing.assert_allclose(curve.get_xydata(), means.reset_index())


def test_the_command_prints_the_scores_and_draws_them_in_the_report(run, capsys):
    with pytest.raises(SystemExit) as stop:
        main(
            ["evaluate", str(run.path), "--noise", "0.1,0.5", "--missing", "1", "--shuffle", "none"]
        )
    assert stop.value.code == 0
    assert "noise 0.5" in capsys.readouterr().out
    page = (run.path / "report.html").read_text(encoding="utf-8")
    assert "Noise on the inputs" in page
    assert "Shuffled history" not in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--missing", "1.5"], "from 0 to 1"),
        (["--noise", "nan"], "from 0 up"),
        (["--shuffle", "half"], "takes numbers"),
        (["--best", "0"], "from 1 up"),
        (["--seed", "-1"], "whole number"),
        (["--noise", "none", "--missing", "none", "--shuffle", "none"], "nothing to evaluate"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(trained, capsys, flags, message):
    with pytest.raises(SystemExit) as stop:
        main(["evaluate", str(trained.path), *flags])
    assert stop.value.code == 2
    assert message in capsys.readouterr().err
    assert not (trained.path / robustness.FILE).exists()


def test_a_run_without_weights_is_refused(staged):
    with pytest.raises(tsjax.UserError, match="has weights"):
        evaluate(staged(lambda trial: (1, 1)))
