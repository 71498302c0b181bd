"""What the host does beside the training."""

import threading
from concurrent import futures
from types import SimpleNamespace

import jax
import pytest

import tsjax
from tests.support.durability import exit_code, until
from tests.support.sweeps import LINEAR, assert_same_trial, sweep, watched
from tsjax.engine.background import testing, writer
from tsjax.engine.heartbeat import Heartbeat
from tsjax.engine.monitor import Monitor
from tsjax.engine.pack import Pack
from tsjax.engine.programs import Program
from tsjax.engine.queues import Queues
from tsjax.engine.timeline import Timeline
from tsjax.store.folder import RunFolder

pytestmark = pytest.mark.compiles_afresh

UNEVEN = LINEAR | {"train.epochs": [1, 2, 4], "seed": range(4)}


def test_training_goes_on_while_the_disk_is_busy_and_nothing_is_finished_early(
    tmp_path, monkeypatch, accelerator
):
    epochs, told, finish = [], [], RunFolder.finish

    def slow(folder, outcomes):
        until(lambda: len(epochs) == 4 * (1 + 2 + 4))
        finish(folder, outcomes)

    def on_disk(_, trial, record):
        run = tsjax.load(tmp_path)
        told.append(run.records[trial.id].test_mse == record.test_mse and run.has_weights(trial))

    monkeypatch.setattr(writer, "_SECONDS_TO_GATHER", 0)
    monkeypatch.setattr(RunFolder, "finish", slow)
    monkeypatch.setattr(Heartbeat, "validated", lambda _, trial, progress: epochs.append(trial))
    monkeypatch.setattr(Heartbeat, "finished", on_disk)
    sweep(tmp_path, **UNEVEN)
    assert told == [True] * 12


def test_waiting_writes_are_bounded(tmp_path):
    own, disk = writer.Writer(RunFolder(tmp_path), Monitor(), threading.Event()), threading.Event()
    sent, size = [], writer.MOST_BYTES // 3

    def send():
        for number in range(5):
            own.reserve(size)
            own.submit(disk.wait, size)
            sent.append(number)
        own.reserve(2 * writer.MOST_BYTES)  # It is let through alone.

    (sender := threading.Thread(target=send, daemon=True)).start()
    until(lambda: len(sent) >= 3)
    sender.join(0.3)
    assert sent == [0, 1, 2]
    disk.set()
    sender.join(60)
    assert len(sent) == 5 and not sender.is_alive()


def test_a_sweep_ends_even_if_only_one_write_may_wait(tmp_path, monkeypatch, accelerator):
    monkeypatch.setattr(writer, "MOST_BYTES", 1)
    assert len(sweep(tmp_path, **UNEVEN, checkpoint_seconds=0).finished("done")) == 12


def test_finished_lanes_are_scored_together_and_leave_the_device_once(
    tmp_path, monkeypatch, accelerator
):
    groups, reads, scored, read = [], [], testing.Testing._scored, Pack._read
    monkeypatch.setattr(testing, "_SECONDS_TO_WAIT", 1e9)
    monkeypatch.setattr(
        testing.Testing, "_scored", lambda *a: groups.append(len(a[1])) or scored(*a)
    )
    monkeypatch.setattr(Pack, "_read", lambda *a: reads.append(a) or read(*a))
    run = sweep(tmp_path, **UNEVEN, checkpoint_seconds=1e9)
    assert (groups, len(reads)) == ([4, 4, 4], 12)
    for trial in run.finished()[::4]:
        by_window = run.predictor(trial).errors("test").by_window
        assert run.errors(trial).by_window == pytest.approx(by_window, 1e-4)


def test_a_finished_lane_does_not_wait_for_company_for_ever(tmp_path, monkeypatch):
    events = []
    monkeypatch.setattr(testing, "_SECONDS_TO_WAIT", 0)
    monkeypatch.setattr(Heartbeat, "validated", lambda *_: events.append("epoch"))
    send = testing.Testing._send
    monkeypatch.setattr(testing.Testing, "_send", lambda *a: events.append("sent") or send(*a))
    sweep(tmp_path, **LINEAR, epochs=[1, 12], patience=99, pack=2)
    assert "epoch" in events[events.index("sent") :]


def test_scoring_that_runs_out_of_memory_goes_on_lane_by_lane(tmp_path, monkeypatch):
    score = testing.score

    def cramped(programs, *arguments):
        if programs.lanes > 1:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return score(programs, *arguments)

    monkeypatch.setattr(testing, "score", cramped)
    assert len(sweep(tmp_path / "a", **LINEAR, seed=[1, 2], epochs=1, pack=2).finished("done")) == 2
    monkeypatch.setattr(testing, "score", lambda *_: 1 / 0)
    reasons = sweep(tmp_path / "b", **LINEAR, seed=[1, 2], epochs=1, pack=2).results["reason"]
    assert list(reasons) == ["ZeroDivisionError: division by zero"] * 2


def test_the_next_program_compiles_while_a_pack_trains(tmp_path, monkeypatch, accelerator):
    compiled, compile_, train = [], Program._compile, Pack.train

    def waiting(pack, epochs):
        until(lambda: compiled.count("train_steps") == 2)
        train(pack, epochs)

    monkeypatch.setattr(Program, "_compile", lambda *a: compiled.append(a[0].name) or compile_(*a))
    monkeypatch.setattr(Pack, "train", waiting)
    assert len(sweep(tmp_path, **LINEAR | {"lookback": [8, 9]}, epochs=1).finished("done")) == 2


def test_a_compilation_that_lacks_memory_beside_a_pack_harms_no_trial(
    tmp_path, monkeypatch, accelerator
):
    refused, compile_, train = [], Program._compile, Pack.train

    def cramped(program, state, *arguments):
        if program.name == "train_steps":
            lanes, lookback, _ = state.variables["params"]["trend"]["kernel"].shape
            if lanes == 1 or (lookback == 9 and "ahead" not in refused):
                refused.append("narrower" if lanes == 1 else "ahead")
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return compile_(program, state, *arguments)

    monkeypatch.setattr(Program, "_compile", cramped)
    monkeypatch.setattr(Pack, "train", lambda *a: until(lambda: refused) and train(*a))
    monkeypatch.setattr("tsjax.engine.driver._IDLE_SECONDS", -1e9)
    run, seen = watched(tmp_path, LINEAR | {"lookback": [8, 9], "train.epochs": [1, 6]})
    assert set(refused) == {"ahead", "narrower"}
    assert (len(run.finished("done")), seen.warnings) == (4, [])


def test_a_checkpoint_that_the_device_cannot_give_is_the_packs_fault(tmp_path, monkeypatch):
    def lost(*arguments):
        raise jax.errors.JaxRuntimeError("INTERNAL: the copy failed")

    monkeypatch.setattr("tsjax.engine.seat.Seat.snapshot", lost)
    run = sweep(tmp_path, **LINEAR, epochs=3, checkpoint_seconds=0)
    assert "the copy failed" in run.results["reason"].item()


def test_an_accelerator_that_narrows_in_the_background_keeps_the_results(
    tmp_path, monkeypatch, accelerator
):
    settings = LINEAR | {"train.epochs": [1, 2, 12], "train.patience": 30, "train.average": 0.0}
    wide, wasteful = watched(tmp_path / "wide", settings)
    monkeypatch.setattr("tsjax.engine.driver._IDLE_SECONDS", -1e9)
    jobs, compile_ = [], Queues.compile
    monkeypatch.setattr(Queues, "compile", lambda *a: jobs.extend(compile_(*a)) or compile_(*a))
    # Epochs that last as long as a compilation.
    monkeypatch.setattr(Heartbeat, "validated", lambda *_: futures.wait(jobs))
    narrow, thrifty = watched(tmp_path / "narrow", settings)
    assert thrifty.computed < wasteful.computed
    for trial in wide.trials:
        assert_same_trial(wide, narrow, trial)


def test_law_1_holds_for_trials_that_are_prepared_ahead_through_phases_and_rungs(tmp_path, request):
    tvdn = {"name": "tvdn", "layers": 1, "heads": 1, "blocks": 1}
    grid = LINEAR | {"model": tvdn, "lr": [1e-5, 3e-3, 1e-2], "seed": [1, 2], "epochs": 3}
    alone = sweep(tmp_path / "alone", **grid, prune=True)
    request.getfixturevalue("accelerator")
    wide = sweep(tmp_path / "wide", **grid, prune=True)
    assert list(wide.results["status"]) == ["pruned"] * 2 + ["done"] * 4
    for trial in alone.finished("done"):
        assert_same_trial(alone, wide, trial.id)


def test_each_moment_counts_once_and_a_call_lasts_until_its_result(monkeypatch):
    now, ready = [0.0], threading.Event()
    monkeypatch.setattr("tsjax.engine.timeline.time", SimpleNamespace(perf_counter=lambda: now[0]))
    timeline = Timeline()
    now[0] += 1
    with timeline.compiling():
        now[0] += 2
        timeline.call(lambda: (SimpleNamespace(block_until_ready=ready.wait),))
        now[0] += 4
    now[0] += 8
    ready.set()
    timeline.close()
    now[0] += 16
    assert timeline.seconds() == {"device": 4 + 8, "compiling": 2, "waiting": 1 + 16}


def test_each_sweep_that_trains_records_its_time(tmp_path, capsys):
    for seeds in (1, [1, 2, 3], [1, 2, 3]):
        timings = sweep(tmp_path, **LINEAR, seed=seeds, epochs=1).timings
    assert list(timings["trials"]) == [1, 2]
    shares = timings[["device", "compiling", "waiting"]]
    assert list(shares.sum(axis=1)) == pytest.approx([1, 1], abs=1e-3)
    assert (shares > 0).all(axis=None)
    exit_code(["status", tmp_path])
    assert capsys.readouterr().out.count("in device calls") == 2
