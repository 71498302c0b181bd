"""A worker that fails, or that cannot be interrupted, keeps no one waiting."""

import signal
import sys
import threading

import pytest

import tsjax
from tests.support.durability import arguments, assert_same_results, sweep, trial_folders
from tsjax import cli
from tsjax.engine.background.testing import Testing as Scoring
from tsjax.engine.solvers import Solvers

# Only so that a fault cannot hang the suite.
SECONDS_TO_GIVE_UP = 60


def test_a_scorer_that_ends_abruptly_stops_the_sweep_and_frees_its_trials(
    data, tmp_path, reference, monkeypatch
):
    ended = []

    def failing_sweep():
        with pytest.raises(SystemExit):
            sweep(data, tmp_path)
        ended.append(True)

    with monkeypatch.context() as patch:
        patch.setattr(Scoring, "_scored", lambda *arguments: sys.exit())
        (thread := threading.Thread(target=failing_sweep, daemon=True)).start()
        thread.join(SECONDS_TO_GIVE_UP)
    assert ended
    sweep(data, tmp_path)
    assert_same_results(tmp_path, reference)


def test_sigterm_ends_the_command_while_a_solver_is_busy(data, tmp_path, monkeypatch):
    may_end, ended, codes = threading.Event(), threading.Event(), []

    def endless(*arguments):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)
        may_end.wait(SECONDS_TO_GIVE_UP)
        ended.set()
        sys.exit()

    monkeypatch.setattr(Solvers, "weights", endless)
    monkeypatch.setattr("tsjax.engine.execute._SECONDS_FOR_A_SOLVER", 0)
    monkeypatch.setattr(sys, "argv", ["tsjax", *arguments(data, tmp_path, model="ridge")])
    monkeypatch.setattr("os._exit", codes.append)
    monkeypatch.setattr("warnings.formatwarning", cli.warnings.formatwarning)
    for name in ("freeze", "set_threshold"):
        monkeypatch.setattr(f"gc.{name}", lambda *arguments: None)
    with pytest.raises(SystemExit):
        cli.program()
    assert codes == [143] and not ended.is_set()
    may_end.set()
    assert not tsjax.load(tmp_path).records
    (files,) = trial_folders(tmp_path)
    with files.lock().acquire(timeout=SECONDS_TO_GIVE_UP):
        pass
