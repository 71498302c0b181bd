"""What a run folder has lost is named, and repeating the command restores it."""

import gc
import json
import shutil

import numpy as np
import pytest

import tsjax
from tests.support.durability import (
    TINY,
    arguments,
    assert_same_results,
    exit_code,
    finished_files,
    sweep,
    trial_folders,
)
from tests.support.tuning import assert_same_search, tune
from tsjax.store import arrays

RATES = {"lr": [1e-5, 1e-3, 0.01], "seed": 1}


def without_the_index(run):
    """As an earlier release left a folder whose path has square brackets."""
    for file in run.glob("weights/*/*/arrays/manifest.ocdbt"):
        file.unlink()


def with_other_checksums(run):
    for file in run.glob("weights/*/*/contents.json"):
        file.write_text(file.read_text().replace('"sha256": "', '"sha256": "0'))


def as_an_earlier_release_left_it(run):
    manifest = json.loads((run / "run.json").read_text())
    del manifest["marks_drops"]
    (run / "run.json").write_text(json.dumps(manifest))
    for mark in run.glob("trials/*/weights-dropped"):
        mark.unlink()


@pytest.mark.parametrize(
    "damage", [without_the_index, with_other_checksums, lambda run: shutil.rmtree(run / "weights")]
)
def test_lost_weights_are_named_and_trained_again(data, finished, reference, capsys, damage):
    damage(finished)
    with pytest.raises(tsjax.UserError, match=r"weights/\w+ is (missing|damaged).* Repeat the"):
        tsjax.load(finished).forecast()
    assert str(tsjax.plan(data, out=finished, **TINY)).startswith("2 trials")
    assert exit_code(arguments(data, finished)) == 0
    assert "Training 2 trials again" in capsys.readouterr().err
    assert_same_results(finished, reference)


def test_lost_errors_are_restored_and_the_other_trials_are_left(data, finished, reference):
    lost, sound = trial_folders(finished)
    (lost.path / "errors.npz").unlink()
    before = finished_files(finished)[sound.path / "result.json"]
    assert sweep(data, finished).errors(lost.path.name).by_step.shape == (3, 2)
    assert finished_files(finished)[sound.path / "result.json"] == before


def test_a_lost_manifest_is_written_again_by_the_folders_own_command(finished, reference):
    before = finished_files(finished)
    (finished / "run.json").unlink()
    with pytest.raises(tsjax.UserError, match=r"run\.json is missing\. Repeat the sweep"):
        tsjax.load(finished)
    commands = json.loads((finished / "commands.json").read_text())
    commands[-1]["arguments"] = json.loads(
        json.dumps(commands[-1]["arguments"]).replace("<run>/..", str(reference.parent))
    )
    (finished / "commands.json").write_text(json.dumps(commands))
    tsjax.sweep(out=finished, progress=False, report=False)
    assert finished_files(finished) == before
    assert_same_results(finished, reference)


@pytest.fixture(scope="module")
def _best_two(data, tmp_path_factory):
    return sweep(data, tmp_path_factory.mktemp("kept"), **RATES, keep=2).path


@pytest.mark.parametrize(("is_old", "stored"), [(False, [1e-3, 0.01]), (True, [0.01])])
def test_weights_that_keep_dropped_are_not_trained_again(data, _best_two, tmp_path, is_old, stored):
    """An earlier release may have dropped all but the best."""
    out = shutil.copytree(_best_two, tmp_path / "run")
    if is_old:
        as_an_earlier_release_left_it(out)
    before = finished_files(out)
    assert "Warning" not in " ".join(sweep(data, out, **RATES).forecast().attrs["notes"])
    assert finished_files(out) == before
    shutil.rmtree(out / "weights")
    run = sweep(data, out, **RATES)
    assert [trial["lr"] for trial in run.finished() if run.has_weights(trial)] == stored


def test_a_horizon_that_has_lost_its_weights_gives_way_to_no_other(data, finished, tmp_path):
    lost = {files.weights_path() for files in trial_folders(finished)}
    run = sweep(data, finished, model="last_value", horizon=1)
    for bundle in lost:
        shutil.rmtree(bundle)
    with pytest.raises(tsjax.UserError, match="is missing"):
        run.forecast()
    assert len(run.forecast(horizon=1)) == 1


def test_a_search_on_any_path_restores_its_manifest_and_its_winners(tmp_path):
    small = {"budget": 2, "epochs": 1, "seed": 1}
    whole = tune(tmp_path / "[a]", **small)
    out = shutil.copytree(whole.path, tmp_path / "b\\c")
    (out / "search" / "run.json").unlink()
    shutil.rmtree(out / "weights")
    assert repr(tsjax.load(out))
    again = tune(out, **small)
    assert_same_search(again, whole)
    assert again.forecast().equals(whole.forecast())
    assert len(tsjax.load(out / "search").trials) == 2


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_failed_read_prints_no_traceback(tmp_path, caplog):
    arrays.write_checked(tmp_path / "w", {str(i): np.ones(2) for i in range(50)})
    (tmp_path / "w" / "arrays" / "manifest.ocdbt").write_bytes(b"")
    for _ in range(10):
        with pytest.raises(tsjax.UserError, match="is damaged"):
            arrays.read_checked(tmp_path / "w")
    gc.collect()
    assert not caplog.text
