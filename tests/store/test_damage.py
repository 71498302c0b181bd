"""Full disks and damaged files."""

import contextlib
import errno
import json
import os
import resource
from pathlib import Path

import numpy as np
import pytest

import tsjax
from tests.support.durability import (
    arguments,
    assert_same_results,
    exit_code,
    finished_files,
    sweep,
    trial_folders,
)
from tsjax.store import arrays, storage
from tsjax.store.folder import RunFolder
from tsjax.store.storage import DamagedError, StorageError
from tsjax.store.upkeep import publish


@pytest.mark.parametrize(
    "name",
    [
        "run.json",
        "checkpoint-",
        "weights",
        "errors.npz",
        "result.json",
        "timings.json",
        "results.csv",
    ],
)
def test_a_disk_that_fills_at_any_write_loses_nothing(
    data, halfway, reference, monkeypatch, capsys, name
):
    replace, full = Path.replace, []

    def filling(source, target):
        if full or name in str(Path(target).relative_to(halfway)):
            full.append(target)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(source, target)

    before = finished_files(halfway)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", filling)
        assert exit_code(arguments(data, halfway, checkpoint_seconds=0)) == 2
    message = capsys.readouterr().err.splitlines()[-1]
    assert "No space left on device. Finished trials are safe." in message
    assert storage.PARTIAL not in message
    assert not [*halfway.rglob(f"{storage.PARTIAL}*")]
    assert not tsjax.load(halfway).finished("failed")

    sweep(data, halfway)
    assert before.items() <= finished_files(halfway).items()
    assert_same_results(halfway, reference)


def test_a_table_that_is_open_elsewhere_is_warned_of_once_and_stops_nothing(
    data, halfway, reference, monkeypatch
):
    replace = Path.replace

    def as_on_windows(source, target):
        if Path(target).name == "results.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    with monkeypatch.context() as patch, pytest.warns(match="has the file open") as warned:
        patch.setattr(Path, "replace", as_on_windows)
        publish(RunFolder(halfway), keep=None, wait=False)
        assert exit_code(arguments(data, halfway)) == 0
    assert sum("results.csv" in str(warning.message) for warning in warned) == 1
    assert not [*halfway.rglob(f"{storage.PARTIAL}*")]
    before = finished_files(halfway)
    sweep(data, halfway)
    assert finished_files(halfway) == before
    assert_same_results(halfway, reference)


@contextlib.contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_write_that_the_system_refuses_inside_orbax_keeps_the_old_arrays(tmp_path, caplog):
    arrays.write_checked(tmp_path / "weights", {"w": np.arange(3.0)})
    large = {"w": np.random.RandomState(0).normal(size=2**20)}
    with pytest.raises(StorageError, match="weights: File too large"), files_limited_to(2**22):
        arrays.write_checked(tmp_path / "weights", large)
    assert [path.name for path in tmp_path.iterdir()] == ["weights"]
    assert "Traceback" not in caplog.text
    assert list(arrays.read_checked(tmp_path / "weights")["w"]) == [0, 1, 2]


def truncate(folder):
    for path in folder.rglob("*"):
        if path.is_file() and path.name != "contents.json":
            path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip_bits(folder):
    for path in folder.glob("**/d/*"):
        path.write_bytes(bytes(b ^ (i % 16 == 0) for i, b in enumerate(path.read_bytes())))


def alter_progress(folder):
    stored = json.loads((folder / "contents.json").read_text())
    stored["notes"]["step"] = 1
    (folder / "contents.json").write_text(json.dumps(stored))


@pytest.mark.parametrize(("damage", "count"), [(truncate, 1), (alter_progress, 1), (flip_bits, 2)])
def test_damaged_checkpoints_are_named_and_passed_over(
    data, halfway, reference, capsys, damage, count
):
    (checkpoints,) = filter(None, (files.checkpoints() for files in trial_folders(halfway)))
    assert len(checkpoints) == 2
    for path in checkpoints[:count]:
        damage(path)
    assert exit_code(arguments(data, halfway)) == 0
    said = capsys.readouterr().err
    assert [path for path in checkpoints if f"{path} is damaged" in said] == checkpoints[:count]
    assert_same_results(halfway, reference)


@pytest.mark.parametrize("damage", [truncate, flip_bits])
def test_damaged_weights_are_refused_with_a_cure_that_works(data, finished, reference, damage):
    files = trial_folders(finished)[0]
    damage(finished / "weights" / files.bundle())
    with pytest.raises(DamagedError, match=r"delete .*result\.json and repeat the sweep"):
        tsjax.load(finished).predictor(files.path.name)
    for other in trial_folders(finished):  # They may share the bundle.
        (other.path / "result.json").unlink()
    sweep(data, finished)
    assert_same_results(finished, reference)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("result.json", lambda text: text[:40]),
        ("result.json", lambda text: text.replace('"done"', '"dome"')),
        ("trial.json", lambda text: "[]"),
        ("trial.json", lambda text: text.replace('"lookback": 8', '"lookback": 9')),
    ],
)
def test_a_damaged_trial_is_left_out_until_the_sweep_mends_it(
    data, finished, reference, name, damage
):
    file = trial_folders(finished)[0].path / name
    file.write_text(damage(file.read_text()))
    with pytest.warns(UserWarning, match="Repeat the sweep"):
        assert len(tsjax.load(finished).results) == 1
    sweep(data, finished)
    assert_same_results(finished, reference)


def test_damaged_data_is_written_again(data, finished):
    before = finished_files(finished)
    truncate(finished / "data")
    run = tsjax.load(finished)
    with pytest.raises(DamagedError, match="Repeat the sweep"):
        run.dataset(run.finished()[0])
    assert sweep(data, finished).dataset(run.finished()[0]).values.shape == (240, 2)
    assert finished_files(finished) == before


def test_a_damaged_manifest_has_a_cure_that_keeps_the_results(data, finished, reference):
    before = finished_files(finished)
    (finished / "run.json").write_text("")
    with pytest.raises(DamagedError, match=r'make that file {"tsjax_format": 2}'):
        sweep(data, finished)
    (finished / "run.json").write_text('{"tsjax_format": 2}')
    sweep(data, finished)
    assert finished_files(finished) == before
    assert_same_results(finished, reference)


def test_a_checkpoint_that_cannot_be_read_just_now_is_kept(
    data, halfway, reference, monkeypatch, capsys
):
    def refused(*arguments, **more):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    before = sorted(halfway.glob("trials/*/checkpoint-*"))
    with monkeypatch.context() as patch:
        patch.setattr("orbax.checkpoint.Checkpointer.restore", refused)
        assert exit_code(arguments(data, halfway)) == 2
    assert "Could not read" in capsys.readouterr().err
    assert sorted(halfway.glob("trials/*/checkpoint-*")) == before
    sweep(data, halfway)
    assert_same_results(halfway, reference)


def test_a_disk_that_fills_behind_a_wide_pack_stops_it_and_frees_every_trial(
    data, tmp_path, monkeypatch, accelerator
):
    grid = {"epochs": [1, 2, 3], "seed": range(4), "deterministic": True}
    whole, out = sweep(data, tmp_path / "whole", **grid).path, tmp_path / "full"
    replace, results = Path.replace, []

    def filling(source, target):
        results.extend([target] * (Path(target).name == "result.json"))
        if len(results) > 5:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(StorageError, match="No space left"):
        patch.setattr(Path, "replace", filling)
        sweep(data, out, **grid)
    before = finished_files(out)
    assert 0 < len(before) <= 5
    for files in trial_folders(out):
        assert files.claim()
        files.release()
    sweep(data, out, **grid)
    assert before.items() < finished_files(out).items()
    assert_same_results(out, whole)
