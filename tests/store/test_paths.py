"""Run folders, data and outputs on any path that the system allows."""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.durability import arguments, assert_same_results, exit_code, sweep
from tsjax.cluster.settings import Slurm
from tsjax.data.benchmarks import BENCHMARKS
from tsjax.data.benchmarks.download import locate
from tsjax.paths import as_argument
from tsjax.store import arrays
from tsjax.store.plain_paths import is_plain

NOT_UTF_8 = os.fsdecode(b"caf\xe9")
ODD = f"Sales [2024] a\\b**?{{c}}%20#'\"é漢{NOT_UTF_8}"
WEIGHTS = {"w": np.arange(3.0), "b": np.ones(1)}


def outside(folder, parent):
    return [p for p in parent.rglob("*") if not (p.is_relative_to(folder) or p in folder.parents)]


@pytest.mark.parametrize(
    "name", ["[2024]", "a\\b", "a**b", "logs:", NOT_UTF_8, "a.__lock", "a.orbax-checkpoint-tmp"]
)
def test_arrays_are_written_and_read_under_any_working_folder(tmp_path, monkeypatch, name):
    (folder := tmp_path / name).mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    arrays.write_checked(Path("weights"), WEIGHTS)
    assert list(arrays.read_checked(Path("weights"))["w"]) == [0, 1, 2]
    assert not outside(folder / "weights", tmp_path)


def test_a_mount_that_is_named_like_a_bucket_is_not_plain():
    assert is_plain(Path("/home/gs/run-1"))
    assert not is_plain(Path("/gs/home/run-1"))


def test_a_save_that_cannot_be_read_back_finishes_no_trial(data, tmp_path, monkeypatch):
    monkeypatch.setattr("tsjax.store.plain_paths.is_plain", lambda path: True)
    with pytest.raises(tsjax.UserError, match="cannot be read back"):
        sweep(data, tmp_path / "[2024]", model="ridge")
    assert not tsjax.load(tmp_path / "[2024]").records


def test_a_run_resumes_and_forecasts_where_it_is_moved_to(
    data, halfway, reference, tmp_path, monkeypatch, capsys
):
    (home := tmp_path / "home").mkdir()
    monkeypatch.chdir(home)
    out = Path("file:", ODD)
    shutil.move(halfway, home / out)
    assert exit_code(arguments(data, out, "--tensorboard", checkpoint_seconds=0)) == 0
    assert "damaged" not in capsys.readouterr().err
    assert_same_results(home / out, reference)
    assert [*out.glob("tensorboard/*/events.*")]
    assert not outside(home / out, home)
    assert exit_code(["forecast", out, "--out", table := out / f"{'a' * 250}.csv"]) == 0
    assert len(pd.read_csv(home / table)) == 2


def test_starts_and_refits_work_for_any_folder_and_file(data, reference, tmp_path):
    file = shutil.copy(data, tmp_path / f"{ODD}.csv")
    run = sweep(file, tmp_path / ODD, init_from=reference, seed=1, refit=True)
    assert "Fitted again on all 240 rows." in run.forecast(quiet=True).attrs["notes"]


@pytest.mark.parametrize(("typed", "name"), [("~sales", "~sales"), ("./~/a", "~/a")])
def test_a_tilde_that_is_no_home_is_a_name(data, tmp_path, monkeypatch, typed, name):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert exit_code(arguments(data, typed, model="last_value")) == 0
    assert tsjax.load(typed).path == tmp_path / name
    assert not (tmp_path / "home" / "a").exists()


def test_advice_does_not_pass_a_folder_off_as_a_flag():
    assert [as_argument(Path(name)) for name in ("-a", "a")] == ["./-a", "a"]


@pytest.mark.parametrize("variable", ["TSJAX_DATA_DIR", "TSJAX_CACHE_DIR"])
def test_a_benchmark_is_found_under_any_folder(tmp_path, monkeypatch, variable):
    (file := tmp_path / ODD / "any" / "ETTh1.csv").parent.mkdir(parents=True)
    file.touch()
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("TSJAX_DATA_DIR", raising=False)
    monkeypatch.setenv(variable, f"~/{ODD}")
    assert locate(BENCHMARKS["ETTh1"]) == file


@pytest.mark.parametrize("name", ["a\\b", "100%"])
def test_logs_that_slurm_would_misplace_need_another_folder(tmp_path, name):
    with pytest.raises(tsjax.UserError, match="Give --logs"):
        Slurm().log_folder(tmp_path / name)
    assert Slurm(logs=tmp_path / "logs [1]").log_folder(tmp_path / name).name == "logs [1]"
