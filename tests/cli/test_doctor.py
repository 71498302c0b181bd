"""`tsjax doctor`. Most tests check one small model in place of the four."""

import jax
import jax.numpy as jnp
import pytest

import tsjax
from tests.support.durability import exit_code
from tests.support.sweeps import LINEAR, cycles
from tsjax.checkup import examination, probes
from tsjax.engine import programs
from tsjax.layers import Dense


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(examination, "PAPERS", ("dlinear",))


def rows(text, first):
    return [line.split() for line in text.splitlines() if line.split()[:1] == [first]]


def test_it_checks_the_four_models_and_measures_a_model_from_a_config(
    tmp_path, capsys, monkeypatch
):
    (tmp_path / "own.py").write_text(
        "import flax.linen as nn\n"
        "class Mine(nn.Module):\n"
        "    horizon: int\n"
        "    @nn.compact\n"
        "    def __call__(self, x): return nn.Dense(self.horizon)(x)\n"
        "def get_config(): return {'model': Mine, 'horizon': 12}\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SECRET_TOKEN", "hush")
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    assert exit_code(["doctor", "own.py", "--lanes", "1,3"]) == 0
    text = capsys.readouterr().out
    assert text.startswith("```\ntsjax ") and text.endswith("All checks passed.\n```\n")
    assert f"jax {jax.__version__}" in text and "1 x cpu" in text
    assert "XLA_PYTHON_CLIENT_PREALLOCATE=false" in text and "hush" not in text
    for model in (*examination.PAPERS, "Mine"):
        assert [row[-1] for row in rows(text.lower(), model.lower())] == ["agrees"]
    assert "horizon 12" in text
    (one,), (three,) = rows(text, "1"), rows(text, "3")
    assert float(three[2]) == pytest.approx(3 * float(three[3]), 0.02)
    assert 0 < float(one[4]) < float(three[4])
    assert [path.name for path in tmp_path.iterdir() if path.name != "__pycache__"] == ["own.py"]


def test_a_pack_whose_lanes_leak_is_a_problem(brief, monkeypatch, capsys):
    each_lane = programs._each_lane

    def leaking(function):
        return lambda first, *rest: each_lane(function)(
            jax.tree.map(lambda x: jnp.roll(x, 1, 0), first), *rest
        )

    monkeypatch.setattr(programs, "_each_lane", leaking)
    assert exit_code(["doctor", "--model=dlinear", "--lanes=1"]) == 1
    text = capsys.readouterr().out
    assert "DIFFERS" in text and "Problem: dlinear gives other errors in a pack." in text


@pytest.mark.parametrize(
    ("drift", "is_sound"), [(1e-5, True), (1e-2, False), (float("nan"), False)]
)
def test_a_device_that_differs_from_the_cpu_is_a_problem(brief, monkeypatch, drift, is_sound):
    errors = probes.window_errors

    def drifting(family, devices):
        return errors(family, jax.devices()) * (1 + drift if devices == ["the host"] else 1)

    monkeypatch.setattr(examination, "host", lambda: "the host")
    monkeypatch.setattr(probes, "window_errors", drifting)
    found = tsjax.doctor(cycles(), **LINEAR, lanes=1)
    faulty = () if is_sound else ("dlinear", "dlinear as measured")
    assert found.problems == tuple(f"{name} gives other errors on the CPU." for name in faulty)


def test_windows_without_a_target_are_no_problem(brief):
    gappy = cycles()
    gappy.iloc[242:252] = float("nan")
    found = tsjax.doctor(gappy, **LINEAR, lanes=1)
    assert found.problems == () and rows(str(found), "dlinear")[1][-1] == "agrees"


def test_a_faulty_model_and_a_pack_too_wide_are_reported_not_raised(brief, monkeypatch):
    class Faulty(tsjax.Model):
        def forecast(self, x, context):
            return Dense(self.horizon + 1)(x)

    measured = probes.measured

    def cramped(family, lanes, device):
        if lanes > 1:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return measured(family, lanes, device)

    monkeypatch.setattr(probes, "measured", cramped)
    found = tsjax.doctor(cycles(), **LINEAR | {"model": ["dlinear", Faulty]}, lanes=[1, 8])
    assert found.problems and all("The model gave" in problem for problem in found.problems)
    assert str(found).count("8 lanes: JaxRuntimeError: RESOURCE_EXHAUSTED") == 2


def test_the_versions_are_given_even_if_jax_cannot_start(monkeypatch):
    def broken():
        raise RuntimeError("Unable to initialize backend 'cuda'")

    monkeypatch.setattr(jax, "local_devices", broken)
    text = str(tsjax.doctor())
    assert "jaxlib" in text and "Problem: JAX cannot start. RuntimeError: Unable to" in text


@pytest.mark.parametrize(
    ("flag", "message"),
    [("--lanes=0", "lanes"), ("--lanes=x", "lanes"), ("--model=ridge", "not trained")],
)
def test_a_mistake_is_refused(flag, message, capsys):
    assert exit_code(["doctor", flag]) == 2
    assert message in capsys.readouterr().err
