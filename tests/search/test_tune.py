"""A search from end to end: its fairness, the laws, and what it leaves in a folder."""

import shutil

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support import panels
from tests.support.durability import Forked, at_checkpoint, killed_in_a_write, press_ctrl_c
from tests.support.sweeps import assert_same_trial, cycles, sweep, trials
from tests.support.tuning import SMALL, Epochs, assert_same_search, tune
from tsjax.engine.interrupts import Interrupted
from tsjax.report import paper_table, plots, problem
from tsjax.spec.config import flatten
from tsjax.store.trial_folder import TrialFolder

FIXED = {name: SMALL[name] for name in ("model", "lookback", "horizon", "epochs", "patience")}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return tune(tmp_path_factory.mktemp("tuned"))


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(run.path, tmp_path / "copy")


@pytest.fixture(scope="module")
def rivals(tmp_path_factory):
    asked = {"model": ["dlinear", "cyclenet", "ridge"], "horizon": [3, 6], "lr": None}
    return tune(tmp_path_factory.mktemp("rivals"), **asked, set={"model.kernel": [3, 5]}, seed=1)


def test_each_model_and_horizon_has_the_budget_and_a_race_of_its_own(rivals):
    for (model, _), search in rivals.search.groupby(["model", "horizon"]):
        assert list(search["candidate"]) == list(range(1, 2 if model == "ridge" else 10))
        assert search["winner"].sum() == 1
        if model != "ridge":
            assert (search["epochs"] == 1).sum() in (5, 6)  # The recipe goes on beside a third.
            assert (search["status"] == "done").sum() in (2, 3)
    assert rivals.search.query("model == 'dlinear'")["model.kernel"].nunique() == 2
    assert len(rivals.results) == 6


def test_the_first_candidate_is_the_recipe_and_is_trained_to_the_end(run):
    first = run.search.iloc[0]
    (recipe,) = trials(**flatten(FIXED), seed=int(first["seed"]))
    assert tsjax.load(run.path / "search").trial(first["trial"]).settings == recipe.settings
    assert (first["status"], first["epochs"]) == ("done", 6)


def test_the_winner_is_best_on_validation_and_is_a_sweeps_trial_with_other_seeds(run, tmp_path):
    search = run.search
    best = search.loc[search.query("status == 'done'")["val_mse"].idxmin()]
    assert best["winner"]
    assert best["candidate"] > 1
    assert not set(search["seed"]) & {1, 2}
    chosen = {"lr": best["lr"], "train.weight_decay": best["train.weight_decay"]}
    plain = sweep(tmp_path, **FIXED, seed=[1, 2], set=chosen)
    assert list(plain.trials) == list(run.trials)
    for trial in plain.trials:
        assert_same_trial(run, plain, trial)
    pd.testing.assert_frame_equal(
        pd.read_csv(run.path / "search.csv")[["trial", "lr"]], search[["trial", "lr"]]
    )


def test_a_search_avoids_even_its_usual_seed(run, tmp_path):
    usual = int(run.search["seed"][0])
    assert list(tune(tmp_path, budget=1, seed=usual).search["seed"]) == [usual + 1]


def test_no_candidate_has_a_test_score(rivals):
    assert not [name for name in rivals.search if "test" in name]
    candidates = tsjax.load(rivals.path / "search").results
    assert candidates[["test_mse", "test_mae"]].isna().all(axis=None)
    assert rivals.results["test_mse"].notna().all()


def test_other_test_rows_change_no_choice(run, tmp_path):
    changed = cycles()
    changed.iloc[320:] = np.random.default_rng(1).normal(size=(80, 3))
    other = tune(tmp_path, changed)
    assert_same_search(run, other, ["trial", "test_mse", "test_mae"])
    assert (other.results["test_mse"] > 2 * run.results["test_mse"]).all()


def test_pooled_series_are_searched_by_their_mase_and_never_tested(tmp_path):
    pooled = tune(tmp_path, panels.panel(), series="pooled", budget=4, epochs=2, seed=1)
    done = pooled.search.query("status == 'done'")
    assert done["winner"][done["val_mae"].idxmin()]
    assert tsjax.load(tmp_path / "search").results["test_mae"].isna().all()
    assert pooled.results["test_mae"].notna().all()


@pytest.mark.parametrize("pack", [None, 4])
def test_rounds_need_no_checkpoint_and_the_pack_changes_nothing(run, tmp_path, monkeypatch, pack):
    saved, epochs, save = [], Epochs(), TrialFolder.save
    monkeypatch.setattr(TrialFolder, "save", lambda *given: saved.append(save(*given)))
    again = tune(tmp_path, pack=pack, callbacks=epochs)
    assert not saved
    assert len(epochs.trials) == run.search["epochs"].sum() + run.results["epochs"].sum()
    assert_same_search(run, again)


def test_without_room_in_memory_candidates_wait_on_disk(run, tmp_path, monkeypatch):
    monkeypatch.setattr("tsjax.engine.paused._MEMORY_SHARE", 0)
    again = tune(tmp_path, callbacks=(epochs := Epochs()))
    assert len(epochs.trials) == run.search["epochs"].sum() + run.results["epochs"].sum()
    assert_same_search(run, again)


def test_halving_finds_what_training_all_candidates_finds(run, copy):
    whole = tune(copy, prune=False)
    assert set(whole.search["status"]) == {"done"}
    assert list(whole.trials) == list(run.trials)
    assert run.search["epochs"].sum() < 0.6 * whole.search["epochs"].sum()
    assert_same_search(run, tune(copy))


def test_repeating_or_adding_a_seed_trains_no_candidate(run, copy):
    more = tune(copy, seed=[1, 2, 3], callbacks=(epochs := Epochs()))
    assert set(epochs.trials) == more.trials.keys() - run.trials.keys()
    assert list(more.results["seed"]) == [1, 2, 3]


def test_another_budget_keeps_the_candidates_and_ends_as_if_it_were_the_first(run, tmp_path):
    small = tune(tmp_path / "grown", budget=3)
    assert list(small.search["trial"]) == list(run.search["trial"][:3])
    assert not small.trials.keys() & run.trials.keys()
    finished = set(small.search.query("status == 'done'")["trial"])

    grown = tune(tmp_path / "grown", callbacks=(epochs := Epochs()))
    assert not finished & set(epochs.trials)
    assert_same_search(run, grown)
    assert "2 trials of an earlier search's winner" in repr(grown)

    fresh = tune(tmp_path / "fresh", budget=5)
    assert_same_search(fresh, tune(tmp_path / "grown", budget=5))


def test_a_stop_saves_the_candidates_that_wait_for_the_next_round(run, tmp_path):
    epochs = Epochs()
    with at_checkpoint(press_ctrl_c, 5), pytest.raises(Interrupted):
        tune(tmp_path, callbacks=epochs)
    assert "the search is not over" in repr(tsjax.load(tmp_path))
    assert not tsjax.load(tmp_path).search["winner"].any()
    assert_same_search(run, tune(tmp_path, callbacks=epochs))
    assert len(epochs.trials) == run.search["epochs"].sum() + run.results["epochs"].sum()


def test_a_kill_changes_no_choice(tmp_path, tsjax_says):
    cycles().to_csv(tmp_path / "waves.csv", index=False)
    flags = [f"--{name}={value}" for name, value in FIXED.items() if name != "patience"]
    command = ["tune", f"--data={tmp_path / 'waves.csv'}", *flags, "--budget=6", "--no-report"]
    killed = [*command, f"--out={tmp_path / 'killed'}"]
    with Forked(killed, "result.json", 4, target=killed_in_a_write) as process:
        process.process.join()
    assert process.poll() == -9
    assert tsjax_says("sweep", "--out", tmp_path / "killed")[0] == 0
    assert tsjax_says(*command, "--out", tmp_path / "whole")[0] == 0
    assert_same_search(*(tsjax.load(tmp_path / name) for name in ("killed", "whole")))


def test_a_candidate_may_diverge(tmp_path):
    run = tune(tmp_path, lr=[0.01, 1e9], space={"train.beta1": [0.9]}, optimizer="sgd")
    assert list(run.search["status"]) == ["done", "diverged"]
    assert "The space holds no more" in repr(run)
    assert list(run.results["lr"]) == [0.01, 0.01]
    assert run.replay(run.search["trial"][1]).trial.lr == 1e9


def test_a_sweeps_trials_stay_when_they_stop_winning(tmp_path):
    plain = sweep(tmp_path, **FIXED, seed=[1, 2])
    assert list(tune(tmp_path, budget=1).trials) == list(plain.trials)
    assert tune(tmp_path).trials.keys() > plain.trials.keys()


def test_another_search_takes_the_place_of_the_first_and_says_so(copy, capsys):
    other = tune(copy, budget=1, patience=8, progress=True)
    assert "replaces the folder's search for dlinear on frame" in capsys.readouterr().err
    assert (len(other.search), len(other.results)) == (1, 2)


def test_a_search_on_older_data_is_not_shown(tmp_path):
    file = tmp_path / "waves.csv"
    cycles().to_csv(file, index=False)
    tune(tmp_path / "run", file, budget=1, epochs=1)
    cycles(noise=0.2).to_csv(file, index=False)
    with pytest.raises(tsjax.UserError, match="holds no search"):
        _ = sweep(tmp_path / "run", file, model="last_value", horizon=6).search


def test_variants_that_share_a_recipe_keep_their_own_searches(tmp_path):
    variants = {name: {"space": {name: [1e-7]}} for name in ("lr", "train.beta1")}
    run = tune(tmp_path, variants=variants, lr=None, epochs=1)
    assert sorted(run.search["variant"]) == ["lr"] * 2 + ["train.beta1"] * 2
    assert len(run.manifest.winners) == 2


def test_a_caption_has_the_budget_that_chose_its_cells(run, copy, tmp_path):
    small = tune(tmp_path / "small", budget=2)
    for runs in ([run, small], [small, run]):
        assert "budget, in candidates, is 9." in paper_table(runs).caption
    with at_checkpoint(press_ctrl_c, 1), pytest.raises(Interrupted):
        tune(copy, budget=12)
    caption = paper_table([copy]).caption
    assert "1 search not over" in caption
    assert "budget" not in caption


def test_a_search_starts_from_stored_weights(run, tmp_path):
    given = {"init_from": run, "budget": 3, "seed": [1, 2], "epochs": 1, "report": False}
    tuned = tsjax.tune(cycles(), **given, out=tmp_path, progress=False)
    assert len({trial.start for trial in tuned.trials.values()} - {""}) == 2
    assert tuned.search["val_mse"].max() < 3 * run.results["val_mse"].max()
    with pytest.raises(tsjax.UserError, match=r"init_from fix model\.kernel"):
        tsjax.tune(cycles(), **given, space={"model.kernel": [3, 5]})


def test_a_damaged_record_of_a_search_is_named_and_written_again(run, copy):
    (file,) = copy.glob("search/searches/*.json")
    file.write_text('{"origin": 1}')
    with pytest.warns(UserWarning, match="damaged. Repeat the search"):
        repr(tsjax.load(copy))
    assert_same_search(run, tune(copy))


def test_the_page_shows_each_models_progress_and_what_mattered(rivals):
    chosen, page = problem(rivals, horizon=6), rivals.report().read_text()
    lines = plots.search_progress(chosen).axes[0].lines
    for line, model in zip(lines, ("dlinear", "cyclenet", "ridge"), strict=True):
        errors = rivals.search.query(f"horizon == 6 and model == {model!r}")["val_mse"]
        assert line.get_ydata()[: len(errors)] == pytest.approx(list(errors.cummin()))
    labels = [axes.get_xlabel() for axes in plots.search_settings(chosen, "dlinear").axes]
    assert labels == ["lr", "model.kernel", "train.weight_decay"]
    assert page.count('alt="Best validation MSE by budget"') == 2
    assert "Explains" in page
