import errno
import json
import pickletools
import zipfile

import numpy as np
import pytest

import tsjax
from tests.support.durability import arguments, contents, epochs_on_disk, exit_code, trial_folders
from tsjax.engine.heartbeat import Heartbeat
from tsjax.store.folder import RunFolder
from tsjax.store.status import standings
from tsjax.store.storage import DamagedError


@pytest.mark.parametrize(
    ("name", "text"), [("thesis.tex", "Chapter 1"), ("run.json", '{"km": 5}'), ("run.json", "?")]
)
def test_a_foreign_folder_is_left_untouched(data, tmp_path, capsys, name, text):
    (tmp_path / name).write_text(text)
    for command in (arguments(data, tmp_path), arguments(data, tmp_path / name)):
        assert exit_code(command) == 2
        assert str(tmp_path) in capsys.readouterr().err
    assert exit_code(["status", tmp_path]) == 2
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: text}


def test_a_newer_format_is_refused_by_name(data, finished, capsys):
    (finished / "run.json").write_text('{"tsjax_format": 3}')
    before = contents(finished)
    for command in (arguments(data, finished), ["status", finished]):
        assert exit_code(command) == 2
        assert "run format 3, and this tsjax reads formats up to 2" in capsys.readouterr().err
    assert contents(finished) == before


def is_pickle(content):
    try:
        return len(list(pickletools.genops(content))) > 1
    except ValueError:
        return False


def test_a_run_holds_no_pickle_and_no_path(halfway, tmp_path_factory):
    for path, content in contents(halfway).items():
        assert not is_pickle(content), path
        assert str(tmp_path_factory.getbasetemp()).encode() not in content, path
        if zipfile.is_zipfile(path):
            with np.load(path, allow_pickle=False) as arrays:
                assert all(array.dtype.kind == "f" for array in arrays.values())


class MakesAFile:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_a_pickle_put_into_a_run_is_not_executed(finished, tmp_path):
    planted = np.array([MakesAFile(tmp_path / "executed")])
    for path in finished.rglob("*.npz"):
        np.savez(path, values=planted, by_window=planted, by_step=planted)
    run = tsjax.load(finished)
    for read in (run.errors, run.dataset, run.predictor):
        with pytest.raises(DamagedError):
            read(run.finished()[0])
    assert not (tmp_path / "executed").exists()


def test_an_id_cannot_lead_out_of_the_folder(finished):
    with pytest.raises(DamagedError, match="not an id"):
        RunFolder(finished).trial("../../elsewhere")


def test_status_shows_saved_epochs_and_touches_nothing(halfway, capsys, monkeypatch):
    monkeypatch.setattr("filelock.BaseFileLock.acquire", lambda *_: pytest.fail("took a lock"))
    before = contents(halfway)
    assert exit_code(["status", halfway]) == 0
    said = capsys.readouterr().out
    assert "2 trials: 1 done, 0 running, 1 waiting, 0 failed" in said
    assert f"seed=2  {epochs_on_disk(halfway) - 6} epochs saved" in said
    assert contents(halfway) == before


@pytest.mark.parametrize(
    ("change", "state"),
    [
        ({}, "running"),
        ({"host": "another", "pid": 2**30}, "running"),
        ({"host": "another", "time": 0}, "waiting"),
        ({"pid": 2**30}, "waiting"),
        ({"trials": None}, "waiting"),
    ],
)
def test_status_believes_only_a_living_worker(halfway, monkeypatch, change, state):
    monkeypatch.setattr("tsjax.engine.heartbeat._FASTEST_BEAT", 0)
    (name,) = [files.path.name for files in trial_folders(halfway) if not files.has_result()]
    folder = RunFolder(halfway)
    heartbeat = Heartbeat(folder)
    assert folder.trial(name).claim()
    heartbeat.beat()
    folder.trial(name).release()
    heartbeat.file.path.write_text(json.dumps(json.loads(heartbeat.file.path.read_text()) | change))
    assert [own.state for own in standings(tsjax.load(halfway))] == ["done", state]


def test_a_file_system_without_flock_is_refused(data, tmp_path, monkeypatch, capsys):
    def missing(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", missing)
    assert exit_code(arguments(data, tmp_path)) == 2
    assert "has no flock locks" in capsys.readouterr().err
    assert not contents(tmp_path)
