import os

import pandas as pd
import pytest

from tests.support.sweeps import cycles
from tsjax.cli import main


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code, *capsys.readouterr()


def test_a_sweep_prints_progress_and_a_table_and_writes_the_columns(capsys, tmp_path):
    cycles().to_csv(tmp_path / "waves.csv", index=False)
    flags = "--model dlinear --horizon 6 --seed 1,2 --epochs 2 --set train.beta1=0.5,0.9"
    code, out, err = run(
        capsys,
        "sweep",
        "--data",
        tmp_path / "waves.csv",
        *flags.split(),
        "--no-report",
        "--out",
        tmp_path / "run",
    )
    assert code == 0
    assert "[4/4]" in err
    assert "left" in err
    assert "\x1b" not in out + err
    table = pd.read_csv(tmp_path / "run" / "results.csv")
    assert " ".join(table) == (
        "trial model data lookback horizon period seed lr loss train.beta1 status epochs "
        "best_epoch val_mse val_mae test_mse test_mae test_windows reason"
    )
    for _, seeds in table.groupby("train.beta1")["test_mse"]:
        assert f"{seeds.mean():.4f} ± {seeds.std():.4f}" in out
    assert "Seasonal naive (period 8)" in out


def test_a_dry_run_prints_the_plan_and_writes_nothing(capsys, tmp_path):
    flags = "--data demo --model tqnet --horizon 24,48 --seed 1,2,3 --pack 4 --dry-run"
    code, out, _ = run(capsys, "sweep", *flags.split(), "--out", tmp_path / "run")
    assert code == 0
    assert "6 trials in 1 program" in out
    assert "demo (synthetic), look-back 96, horizon 24,48: 6 trials, 4 lanes" in out
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--data demo --model tqnt", "Did you mean 'tqnet'"),
        ("--data demo --set width", "NAME=VALUE"),
        ("--data demo --model tqnet --horizon 5000", "rows in all"),
        ("--data demo --seed one", "whole number"),
        ("--data absent.csv", "absent.csv"),
        ("--data ETTm2", "TSJAX_OFFLINE"),
        ("absent.py", "no config file"),
        ("", "--data"),
    ],
)
def test_a_mistake_exits_with_2_and_one_message(capsys, tmp_path, monkeypatch, flags, message):
    monkeypatch.setenv("TSJAX_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("TSJAX_CACHE_DIR", str(tmp_path))
    code, out, err = run(capsys, "sweep", *flags.split(), "--out", tmp_path / "run")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("kind", "entry"),
    [
        ("models", "model.interval=24"),
        ("data", "PEMS08"),
        ("losses", "loss.alpha=0.2"),
        ("recipes", "best"),
    ],
)
def test_listing(capsys, kind, entry):
    code, out, _ = run(capsys, "list", kind)
    assert code == 0
    assert entry in out


@pytest.mark.parametrize(
    ("command", "given", "preallocates"),
    [
        ("forecast absent", None, "false"),
        ("report absent", None, "false"),
        ("report absent", "true", "true"),
        ("sweep --data absent.csv --dry-run", None, "false"),
        ("sweep --data absent.csv", None, None),
    ],
)
def test_only_training_takes_a_gpus_memory_in_advance(
    capsys, monkeypatch, command, given, preallocates
):
    monkeypatch.setenv(name := "XLA_PYTHON_CLIENT_PREALLOCATE", given or "")
    if not given:
        monkeypatch.delenv(name)
    assert run(capsys, *command.split())[0] == 2
    assert os.environ.get(name) == preallocates
