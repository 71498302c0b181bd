"""Real processes, real signals."""

import random
import shlex
import signal
import time

import pandas as pd
import pytest

import tsjax
from tests.support.durability import (
    Forked,
    arguments,
    assert_same_results,
    epochs_on_disk,
    exit_code,
    finished_files,
    killed_in_a_write,
    started,
    trial_folders,
    until,
)
from tsjax.store.bundles import Bundles

TVDN = {"name": "tvdn", "layers": 1, "heads": 1, "blocks": 1}
GRID = {
    "patience": 99,
    "variants": {
        "two phases": {"model": TVDN, "epochs": 4},
        "linear": {"model": "dlinear", "epochs": 14, "seed": [1, 2]},
    },
}


def finish(command):
    with started(command) as process:
        output = process.communicate()[0]
    assert process.returncode == 0, output
    return output


def is_in_second_phase(out):
    saved = (files.saved_progress() for files in trial_folders(out) if not files.has_result())
    return any(own and own.phase == 1 and own.epochs_in_phase for own in saved)


def kill(command, out, is_due, delay):
    """Kill `delay` seconds after `is_due(epochs on disk)`, or as the next epoch arrives."""
    start = epochs_on_disk(out)

    def epochs_if_due():
        now = epochs_on_disk(out)
        assert now >= start, "The sweep started again instead of resuming."
        return now > start and is_due(now) and now

    with Forked(command) as process:
        seen = until(epochs_if_due, process)
        moment = time.monotonic() + delay
        until(lambda: time.monotonic() >= moment or epochs_on_disk(out) > seen, process, 0.002)
    assert process.poll() == -signal.SIGKILL


def test_ten_kills_at_random_moments_end_in_the_uninterrupted_results(data, tmp_path):
    (tmp_path / "grid.py").write_text(f"def get_config(): return {GRID}")

    def command(out, *more):
        return arguments(data, out, tmp_path / "grid.py", *more, model=None, epochs=None, seed=None)

    whole, out = tmp_path / "whole", tmp_path / "killed"
    finish(command(whole))
    assert epochs_on_disk(whole) == 2 * 4 + 2 * 14

    chance = random.Random(2024)
    kept, hit_second_phase = {}, False
    for epoch in range(1, 21, 2):
        wanted = epoch + chance.randrange(2)

        def is_due(epochs, wanted=wanted, hit=hit_second_phase, last=epoch == 19):
            # Trials run in an order that depends on the cores, so that phase is watched for.
            return (epochs >= wanted and (hit or not last)) or (not hit and is_in_second_phase(out))

        kill(command(out, "--checkpoint-seconds=0"), out, is_due, chance.uniform(0, 0.06))
        assert len(finished_files(out)) < 3, "The kill came after the work."
        hit_second_phase |= is_in_second_phase(out)
        assert kept.items() <= finished_files(out).items()
        kept = finished_files(out)
    assert hit_second_phase

    assert "damaged" not in finish(command(out))
    assert kept.items() <= finished_files(out).items()
    assert_same_results(out, whole)
    assert not [*out.glob("trials/*/checkpoint-*"), *out.glob("trials/*/.partial-*")]


def test_kills_of_a_pack_whose_lanes_differ_in_everything_end_in_the_uninterrupted_results(
    data, tmp_path
):
    variants = {
        "narrow": {"model": {"hidden": 8}, "loss": "mae"},
        "reversed": {"model": {"schedule": "reversed", "linear_skip": True}},
    }
    grid = {"model": TVDN, "patience": 99, "variants": variants, "train": {"average": 0.0}}
    (tmp_path / "grid.py").write_text(f"def get_config(): return {grid}")
    pd.read_csv(data)[:-8].to_csv(shorter := tmp_path / "shorter.csv", index=False)

    def command(out, *more):
        flags = tmp_path / "grid.py", "--pack=3", "--deterministic", *more
        return arguments([data, shorter], out, *flags, model=None, epochs=3, seed=1)

    whole, out = tmp_path / "whole", tmp_path / "killed"
    assert "4 trials in 1 program" in finish(command(whole))
    for is_due in (lambda epochs: epochs > 0, lambda _: is_in_second_phase(out)):
        kill(command(out, "--checkpoint-seconds=0"), out, is_due, 0.02)
        assert len(finished_files(out)) < 4, "The kill came after the work."
    assert "damaged" not in finish(command(out))
    assert_same_results(out, whole)


def test_kills_inside_background_writes_end_in_the_uninterrupted_results(data, tmp_path):
    def command(out):
        flags = "--pack=3", "--deterministic", "--checkpoint-seconds=0"
        return arguments(data, out, *flags, epochs=2, seed=[1, 2, 3])

    whole, out, kept = tmp_path / "whole", tmp_path / "killed", {}
    assert exit_code(command(whole)) == 0
    for moment in (("checkpoint-*", 2), ("weights/*/1", 1), ("errors.npz", 1), ("result.json", 3)):
        with Forked(command(out), *moment, target=killed_in_a_write) as process:
            until(lambda: process.poll() is not None)
        assert process.poll() == -signal.SIGKILL
        assert list(out.rglob(".partial-*"))
        run = tsjax.load(out)
        assert len(run.records) < 3
        assert all(run.predictor(trial) and run.errors(trial) for trial in run.finished())
        assert kept.items() <= finished_files(out).items()
        kept = finished_files(out)

    assert exit_code(command(out)) == 0
    assert kept.items() <= finished_files(out).items()
    assert_same_results(out, whole)
    assert not [*out.glob("trials/*/checkpoint-*"), *out.rglob(".partial-*")]
    assert all(len(names) == 1 for names in Bundles(out / "weights").tidy().values())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_says_how_to_resume(data, tmp_path, capsys, number):
    # It would train for days, and by default writes no checkpoint in its first minute.
    endless = {"epochs": 10**7, "seed": 1}
    out = tmp_path / "runs" / "sweep-1"

    def status():
        exit_code(["status", out])
        return capsys.readouterr().out

    command = arguments(data, None, f"--set=patience={10**7}", **endless)
    with started(command, cwd=tmp_path) as process:
        until(lambda: "1 running" in (text := status()) and "epoch 1 " not in text, process, 0.3)
        assert exit_code(arguments(data, out)) == 2
        assert "Another tsjax sweep is running" in capsys.readouterr().err
        process.send_signal(number)
        output = process.communicate(timeout=300)[0]

    assert process.returncode == 128 + number
    assert "The run folder is runs/sweep-1." in output
    assert shlex.split(output.splitlines()[-1]) == ["tsjax", *command, "--out", "runs/sweep-1"]
    assert "Traceback" not in output
    assert epochs_on_disk(out) > 0
    assert "1 trial: 0 done, 0 running, 1 waiting" in status()


def test_a_compiled_program_cut_short_by_a_kill_does_no_harm(
    data, reference, tmp_path, monkeypatch
):
    monkeypatch.setenv("TSJAX_COMPILATION_CACHE", str(tmp_path / "cache"))
    finish(arguments(data, tmp_path / "first", seed=1))
    entries = sorted((tmp_path / "cache").rglob("*-cache"))
    assert len(entries) >= 3
    for entry, share in zip(entries, [0, *[0.5] * len(entries)], strict=False):
        entry.write_bytes(entry.read_bytes()[: int(share * entry.stat().st_size)])
    finish(arguments(data, tmp_path / "second"))
    assert_same_results(tmp_path / "second", reference)
