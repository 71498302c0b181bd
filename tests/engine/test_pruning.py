import pytest

from tests.support.sweeps import assert_same_trial, sweep, trials
from tsjax.engine.pruning import laggards
from tsjax.train.schedule import Point, Progress

RATES = [1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2]
GRID = {"model": "dlinear", "lookback": 16, "horizon": [3, 9], "lr": RATES, "seed": [1, 2]}
GRID |= {"epochs": 10, "patience": 10}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    full = sweep(tmp_path_factory.mktemp("full"), **GRID)
    return full, sweep(tmp_path_factory.mktemp("pruned"), **GRID, prune=True)


def test_each_horizon_keeps_its_own_winner_with_all_its_seeds(runs):
    full, pruned = runs
    for rivals in full.problems():
        for winner in full.ranked(rivals)[0]:
            assert_same_trial(full, pruned, winner.id)
    by_epochs = pruned.results.groupby(["horizon", "status", "epochs"]).size()
    for horizon in (3, 9):
        assert by_epochs[horizon].to_dict() == {
            ("done", 10): 4,
            ("pruned", 2): 12,
            ("pruned", 4): 2,
        }


def test_pruned_trials_say_so_and_never_see_the_test_rows(runs):
    table = runs[1].results.query("status == 'pruned'")
    assert table["test_mse"].isna().all()
    assert table["val_mse"].notna().all()
    assert table["reason"].str.contains("behind on validation").all()
    assert "2 pruned" in repr(runs[1])


def test_repeating_changes_nothing_and_without_pruning_the_rest_finish(tmp_path, runs):
    grid = GRID | {"horizon": 3, "seed": 1}
    first = sweep(tmp_path, **grid, prune=True).results
    assert sweep(tmp_path, **grid, prune=True).results.equals(first)
    whole = sweep(tmp_path, **grid)
    for trial in whole.trials:
        assert_same_trial(whole, runs[0], trial)


def test_new_rivals_can_bring_a_pruned_trial_back(tmp_path):
    grid = GRID | {"horizon": 3, "seed": 1, "epochs": 4}
    first = sweep(tmp_path / "grown", **grid | {"lr": RATES[-3:]}, prune=True).results
    assert first["epochs"].tolist() == [2, 4, 4]
    grown, fresh = (
        sweep(tmp_path / name, **grid, prune=True).results for name in ("grown", "fresh")
    )
    assert grown.sort_values("lr", ignore_index=True).equals(fresh)
    assert fresh["epochs"].tolist()[-3:] == [4, 4, 4]


def test_settings_that_lost_a_seed_go_last():
    found = trials(model="dlinear", lr=[1e-3, 2e-3, 3e-3])
    standing = {t: Progress((Point(0, 0, 0, t["lr"], 0),), 1) for t in found}
    assert laggards(standing, 2, set()) == found[2:]
    assert laggards(standing, 2, {found[0].group}) == found[:1]


def test_a_blend_races_only_blends_of_its_own_ridge():
    grid = {"model": "dlinear", "period": [7, 8], "closed_form": ["none", "blend"]}
    standing = {
        trial: Progress((Point(0, 0.1, 1.0, trial.lr + (trial.period or 0), 1.0),) * 2)
        for trial in trials(**grid, lr=[0.1, 0.2, 0.3])
    }
    stopped = laggards(standing, 2, set())
    assert [(t.period, t.lr) for t in stopped] == [(None, 0.3), (7, 0.3), (8, 0.3)]
