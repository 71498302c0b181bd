"""What a sweep says of the hardware, and asks of XLA."""

import math
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import tsjax
from tests.support.durability import at_checkpoint, press_ctrl_c
from tests.support.sweeps import LINEAR, TINY_TQNET, cycles, sweep, watched, weights
from tsjax.engine import Interrupted, runtime
from tsjax.engine.programs import Programs

pytestmark = pytest.mark.compiles_afresh

ONE_EPOCH = LINEAR | {"train.epochs": 1}


@pytest.fixture
def card(tmp_path, monkeypatch):
    (tmp_path / "nvidia0").touch()
    monkeypatch.setattr(runtime, "_NVIDIA_DEVICES", tmp_path)
    for name in ("CUDA_VISIBLE_DEVICES", "SLURM_JOB_ID"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(runtime, "_platforms", lambda: "")
    return tmp_path / "nvidia0"


def test_a_sweep_on_the_cpu_beside_a_card_warns(tmp_path, card):
    (warning,) = watched(tmp_path / "a", ONE_EPOCH)[1].warnings
    assert "NVIDIA GPU" in warning and "cuda13" in warning and "cuda for a V100" in warning
    card.rename(card.with_name("nvidiactl"))
    assert not watched(tmp_path / "b", ONE_EPOCH)[1].warnings


def test_a_card_that_was_put_out_of_use_is_not_warned_of(card, monkeypatch):
    assert runtime.overlooks_gpu(jax.devices())
    for name, value in (("CUDA_VISIBLE_DEVICES", ""), ("SLURM_JOB_ID", "7")):
        with monkeypatch.context() as patch:
            patch.setenv(name, value)
            assert not runtime.overlooks_gpu(jax.devices())
    monkeypatch.setattr(runtime, "_platforms", lambda: "cpu")
    assert not runtime.overlooks_gpu(jax.devices())


@pytest.mark.parametrize(
    ("capability", "found"), [("7.5", False), ("8.0", True), ("12.0", True), ("gfx90a", False)]
)
def test_tensor_cores_begin_with_ampere(capability, found):
    device = SimpleNamespace(platform="gpu", compute_capability=capability)
    assert runtime.has_tensor_cores(device) is found


def test_unused_tensor_cores_are_mentioned_once(tmp_path, monkeypatch):
    assert not watched(tmp_path / "cpu", ONE_EPOCH)[1].notes
    monkeypatch.setattr(runtime, "has_tensor_cores", lambda device: True)
    (note,) = watched(tmp_path / "gpu", ONE_EPOCH | {"lookback": [8, 16]})[1].notes
    assert "--precision tensorfloat32" in note
    run, seen = watched(tmp_path / "used", ONE_EPOCH | {"precision": "tensorfloat32"})
    assert not seen.notes
    assert run.results["test_mse"].item() == tsjax.load(tmp_path / "cpu").results["test_mse"].item()


def test_a_deterministic_sweep_resumes_with_its_programs_to_the_same_bits(tmp_path, monkeypatch):
    options, compile_ = [], jax.stages.Lowered.compile
    monkeypatch.setattr(
        jax.stages.Lowered, "compile", lambda *a: options.append(a[1]) or compile_(*a)
    )
    monkeypatch.setattr("tsjax.engine.driver._IDLE_SECONDS", -1e9)
    variants = {"long": {"horizon": 13, "epochs": 1}, "short": {"epochs": 4, "seed": [1, 2]}}
    grid = TINY_TQNET | {"variants": variants, "pack": 3, "deterministic": True}
    whole = sweep(tmp_path / "whole", config=grid)
    assert options and all(own == {"xla_gpu_deterministic_ops": True} for own in options)

    (family,) = tsjax.plan(cycles(), config=grid).families
    calls = math.ceil(family.steps / family.steps_a_call(Programs(family.task(), 3, jax.devices())))
    with at_checkpoint(press_ctrl_c, 3 * calls + 2), pytest.raises(Interrupted):
        sweep(tmp_path / "cut", config=grid, checkpoint_seconds=0)
    (family,) = tsjax.plan(cycles(), config=grid, out=tmp_path / "cut").families
    assert (len(family.trials), family.lanes, family.horizon) == (2, 3, 13)
    cut = sweep(tmp_path / "cut", config=grid)
    assert cut.results.equals(whole.results)
    for trial in whole.trials:
        assert all(map(np.array_equal, weights(cut, trial), weights(whole, trial)))


@pytest.mark.parametrize(
    ("text", "is_memory"),
    [
        ("RESOURCE_EXHAUSTED: while trying to get 2 GiB", True),
        ("INTERNAL: Failed to create cuFFT batched plan with scratch allocator", True),
        ("INTERNAL: Failed to initialize BLAS support for GemmCmd", True),
        ("could not load the module: CUDA_ERROR_OUT_OF_MEMORY", True),
        ("failed to create cublas handle: CUBLAS_STATUS_ALLOC_FAILED", True),
        ("CUDA_ERROR_ILLEGAL_ADDRESS: an illegal memory access was encountered", False),
    ],
)
def test_each_librarys_words_for_a_lack_of_memory_are_known(text, is_memory):
    assert runtime.is_out_of_memory(RuntimeError(text)) is is_memory
