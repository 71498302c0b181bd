"""A sampler of Optuna in place of Sobol's sequence."""

import pytest

import tsjax
from tests.support.tuning import assert_same_search, tune

optuna = pytest.importorskip("optuna")

SHORT = {"epochs": 2, "seed": 1, "space": {"lr": tsjax.log_uniform(1e-5, 0.1)}, "lr": None}


class Following(optuna.samplers.RandomSampler):
    """Once it is told of errors, it stays just below the best rate."""

    def sample_independent(self, study, trial, name, distribution):
        told = study.get_trials(states=[optuna.trial.TrialState.COMPLETE])
        if not told:
            return super().sample_independent(study, trial, name, distribution)
        return study.best_params[name] * (1 - 0.01 * trial.number)


def test_it_is_told_the_errors_of_each_wave(tmp_path):
    search = tune(tmp_path, **SHORT, budget=10, sampler=Following(seed=0)).search
    best = search["lr"][search["val_mse"][1:8].idxmin()]
    assert list(search["lr"][8:]) == pytest.approx([0.93 * best, 0.92 * best], rel=0.01)


def test_a_seeded_one_ends_alike_in_one_step_or_in_two(tmp_path):
    sampler = optuna.samplers.TPESampler(seed=1, n_startup_trials=4)
    tune(tmp_path / "grown", **SHORT, budget=5, sampler=sampler)
    grown, fresh = (
        tune(tmp_path / name, **SHORT, budget=10, sampler=sampler) for name in ("grown", "fresh")
    )
    assert_same_search(grown, fresh)


def test_a_folder_keeps_the_draws_of_an_unseeded_one_and_tells_it_of_them(tmp_path):
    first = tune(tmp_path, **SHORT, budget=8, sampler=Following()).search
    later = tune(tmp_path, **SHORT, budget=9, sampler=Following()).search
    assert list(later["trial"][:8]) == list(first["trial"])
    best = first["lr"][first["val_mse"][1:].idxmin()]
    assert later["lr"][8] == pytest.approx(0.86 * best, rel=0.01)


def test_one_that_runs_out_of_values_ends_the_search(tmp_path):
    space = {"lr": [0.01, 0.02], "train.beta1": [0.8]}
    sampler = optuna.samplers.GridSampler(space, seed=0)
    search = tune(tmp_path, **SHORT | {"space": space}, sampler=sampler).search
    assert sorted(search["lr"][1:]) == [0.01, 0.02]
