"""Tiny sweeps, and ways to watch and compare them."""

import contextlib
import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax.cli import main
from tsjax.engine.background.saving import Saving
from tsjax.store.trial_folder import TrialFolder

TINY = {"model": "dlinear", "lookback": 8, "horizon": 2, "epochs": 6, "lr": 0.01, "seed": [1, 2]}


def sweep(data, out, **settings):
    return tsjax.sweep(data, out=out, **{"progress": False, "report": False, **TINY, **settings})


def arguments(data, out, *more, **settings):
    """The command line of the same sweep."""
    given = {"data": data, "out": out, **TINY, **settings}
    flags = [
        f"--{name.replace('_', '-')}={','.join(map(str, np.atleast_1d(value)))}"
        for name, value in given.items()
        if value is not None
    ]
    return ["sweep", *flags, "--no-report", *map(str, more)]


def exit_code(command):
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in command])
    return stop.value.code


@contextlib.contextmanager
def started(command, **options):
    """`python -m tsjax`, which does not outlive the block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([sys.executable, "-m", "tsjax", *command], **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Forked:
    """The command in a process of its own, forked from one that has done the slow imports."""

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tsjax.sweeps", "orbax.checkpoint", __name__])

    def __init__(self, *arguments, target=main):
        self.process = self.context.Process(target=target, args=arguments)

    def __enter__(self):
        self.process.start()
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.join()

    def poll(self):
        return self.process.exitcode


def killed_in_a_write(command, name, count):
    """The command, until the writer is about to give the `count`th such file or folder its name."""
    replace, seen = Path.replace, itertools.count(1)

    def fatal(source, target):
        if Path(target).match(name) and next(seen) == count:
            assert threading.current_thread() is not threading.main_thread()
            os.kill(os.getpid(), signal.SIGKILL)
        return replace(source, target)

    Path.replace = fatal
    main(command)


def until(condition, process=None, pause=0.02):
    deadline = time.monotonic() + 600  # Only so that a fault cannot hang the suite.
    while not (result := condition()):
        if process and process.poll() is not None:
            output = process.stdout.read() if hasattr(process, "stdout") else "see its output"
            pytest.fail(f"The sweep ended too early: {output}")
        if time.monotonic() > deadline:
            pytest.fail("The awaited state never came.")
        time.sleep(pause)
    return result


def trial_folders(out):
    return [TrialFolder(path) for path in sorted(out.glob("trials/t*"))]


def progress(files):
    """What the disk holds of a trial. Checkpoints are read first, since a result replaces them."""
    saved, record = files.saved_progress(), files.read_record()
    return record.progress if record else saved


def epochs_on_disk(out):
    return sum(len(own.curve) for own in map(progress, trial_folders(out)) if own)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def finished_files(out):
    """The results on disk, each with the time at which it was written."""
    return {p: (p.read_bytes(), p.stat().st_mtime_ns) for p in out.glob("trials/*/result.json")}


@contextlib.contextmanager
def at_checkpoint(action, number):
    """Call `action` from the training thread once it has handed over that many checkpoints."""
    save, saves = Saving.save, []

    def counting(*arguments, **more):
        save(*arguments, **more)
        saves.append(arguments)
        if len(saves) == number:
            action()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Saving, "save", counting)
        yield


def press_ctrl_c():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    time.sleep(0.3)  # The main thread's turn to handle it.


def assert_same_results(out, expected):
    """results.csv, every learning curve, and the weights."""
    tables = [pd.read_csv(folder / "results.csv") for folder in (out, expected)]
    pd.testing.assert_frame_equal(*tables, rtol=1e-6, atol=0)
    for own, other in zip(trial_folders(out), trial_folders(expected), strict=True):
        np.testing.assert_allclose(progress(own).curve, progress(other).curve, rtol=1e-6)
        assert own.has_weights() == other.has_weights()
        if own.has_weights():
            weights, wanted = own.read_arrays(), other.read_arrays()
            for name, array in wanted.items():
                np.testing.assert_allclose(weights[name], array, atol=1e-6)
