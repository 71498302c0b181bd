"""The GPUs of the local executor's jobs."""

import contextlib
import os
import signal
import tempfile
import threading

import pytest

import tsjax
from tests.support.durability import sweep
from tsjax.cluster import cards, job, submit
from tsjax.engine import Interrupted, runtime

submitit = pytest.importorskip("submitit")

VISIBLE = "CUDA_VISIBLE_DEVICES"


@pytest.fixture(autouse=True)
def _three_cards(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv(VISIBLE, "3,GPU-a,5")


def test_there_is_a_job_for_each_card_and_no_two_take_the_same(data, tmp_path, monkeypatch):
    jobs, seen = [], []

    def submit_array(self, asked):
        jobs.extend(asked)
        return [submitit.LocalJob(tmp_path, str(number)) for number in range(len(asked))]

    def train_beside_the_next(self, signals):
        seen.append(os.environ[VISIBLE])
        if jobs:
            jobs.pop()()

    monkeypatch.setattr(submitit.LocalExecutor, "submit_array", submit_array)
    monkeypatch.setattr(job.Job, "_train", train_beside_the_next)
    monkeypatch.setenv("SUBMITIT_EXECUTOR", "local")
    sweep(data, tmp_path / "run", seed=range(5), pack=1, slurm={"executor": "local", "gpus": 1})
    assert len(jobs) == 3
    jobs.pop()()
    assert seen == ["3", "GPU-a", "5"]


def test_a_job_waits_for_all_its_cards_holds_none_meanwhile_and_can_be_stopped(monkeypatch):
    found, free = runtime.nvidia_cards(), []

    def pause(self, seconds):
        with contextlib.ExitStack() as held:
            free.append(cards._take(found, 1, held))
        signal.raise_signal(signal.SIGUSR1)

    with cards.claimed(found, 2, ()), monkeypatch.context() as patch:
        assert os.environ[VISIBLE] == "3,GPU-a"
        patch.setattr(threading.Event, "wait", pause)
        with pytest.raises(Interrupted), cards.claimed(found, 2, (signal.SIGUSR1,)):
            pass
    assert free == [True]
    with cards.claimed(found, 3, ()):
        assert os.environ[VISIBLE] == "3,GPU-a,5"


def test_more_cards_than_the_machine_has_are_refused(tmp_path, monkeypatch):
    monkeypatch.delenv(VISIBLE)
    monkeypatch.setattr(runtime, "_NVIDIA_DEVICES", tmp_path)
    for name in ("nvidia2", "nvidia7", "nvidiactl"):
        (tmp_path / name).touch()
    assert runtime.nvidia_cards() == ("0", "1")
    with pytest.raises(tsjax.UserError, match="asks for 3 GPUs, but this machine shows 2"):
        submit.check(submit.Slurm(executor="local", gpus=3), tmp_path / "run")
