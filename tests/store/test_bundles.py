"""Finished trials' weights, many to an Orbax checkpoint."""

import json

import numpy as np
import orbax.checkpoint as ocp
import pytest

from tests.support.durability import finished_files, sweep, trial_folders
from tsjax.store import storage
from tsjax.store.bundles import Bundles
from tsjax.store.storage import DamagedError

WEIGHTS = {
    "a": {"params.w": np.arange(6, dtype="f4").reshape(2, 3), "steps": np.array(3, "i4")},
    "b": {"params.w": np.ones((4, 3), "f4"), "steps": np.array(5, "i4")},
    "c": {"params.w": np.full((2, 3), 7, "f4")},
    "d": {},
}


@pytest.fixture
def bundle(tmp_path):
    bundles = Bundles(tmp_path / "weights")
    return bundles, bundles.add(WEIGHTS, tmp_path)


def assert_holds(bundles, name, wanted):
    assert [trial for trial in WEIGHTS if bundles.holds(name, trial)] == list(wanted)
    for trial in wanted:
        own = bundles.read(name, trial)
        assert own.keys() == WEIGHTS[trial].keys()
        for leaf, array in own.items():
            np.testing.assert_array_equal(array, WEIGHTS[trial][leaf], strict=True)


def test_trials_of_any_shapes_come_back_as_they_were(bundle):
    assert_holds(*bundle, "abcd")


def test_orbax_alone_reads_a_bundle_as_the_manual_says(bundle):
    edition = bundle[0].path / bundle[1] / "1"
    tree = ocp.PyTreeCheckpointer().restore(edition / "arrays")
    rows = json.loads((edition / "contents.json").read_text())["c"]["rows"]
    shape, row = rows["params.w"]
    assert (tree[shape]["params.w"][row] == 7).all()


def test_dropping_keeps_the_others_and_at_last_leaves_nothing(bundle):
    bundles, name = bundle
    for dropped, kept in (("a", "bcd"), ("ab", "cd"), ("c", "d"), ("d", "")):
        bundles.drop(name, set(dropped))
        assert_holds(bundles, name, kept)
        assert len(list(bundles.path.glob("*/*"))) == bool(kept)


def test_a_kill_between_two_editions_loses_nothing(bundle, monkeypatch):
    bundles, name = bundle
    with monkeypatch.context() as patch:
        patch.setattr(storage, "remove", lambda path: None)
        bundles.drop(name, {"a"})
    assert_holds(bundles, name, "bcd")
    assert bundles.tidy() == {trial: [name] for trial in "bcd"}
    assert [path.name for path in bundles.path.glob("*/*")] == ["2"]


def test_a_full_disk_puts_off_a_copy_but_not_a_removal(bundle, monkeypatch):
    def full(path, *more):
        raise storage.StorageError(path, OSError(28, "No space left on device"))

    bundles, name = bundle
    monkeypatch.setattr("tsjax.store.arrays.write", full)
    bundles.drop(name, {"a"})
    assert_holds(bundles, name, "abcd")
    bundles.drop(name, set("abcd"))
    assert_holds(bundles, name, "")


@pytest.mark.parametrize(
    "damage", [("{", "["), ('"rows"', '"row"'), ('"0",', '"9",'), ("1\n", "0\n"), ("1\n", "8\n")]
)
def test_a_damaged_index_gives_nobody_anothers_weights(bundle, damage):
    bundles, name = bundle
    index = bundles.path / name / "1" / "contents.json"
    index.write_text(index.read_text().replace(*damage))
    assert bundles.holds(name, "c")
    with pytest.raises(DamagedError):
        bundles.read(name, "c")


def test_a_trial_of_a_wide_pack_leaves_at_most_four_files(data, tmp_path):
    sweep(data, tmp_path, seed=range(32), epochs=1, pack=32)
    sweep(data, tmp_path, seed=range(32), epochs=1, pack=32)
    assert sum(path.is_file() for path in tmp_path.rglob("*")) <= 4 * 32


def test_weights_without_a_result_are_dropped_once_the_trial_has_new_ones(data, tmp_path):
    sweep(data, tmp_path, pack=2)
    again, other = trial_folders(tmp_path)
    old = again.bundle()
    (again.path / "result.json").unlink()
    before = finished_files(tmp_path)
    sweep(data, tmp_path)
    holders = Bundles(tmp_path / "weights").tidy()
    assert holders == {again.path.name: [again.bundle()], other.path.name: [old]}
    assert before.items() < finished_files(tmp_path).items()
