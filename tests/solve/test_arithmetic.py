"""Where float64 is computed."""

from types import SimpleNamespace

import jax
import pytest

from tsjax.solve import arithmetic
from tsjax.train.start import host


@pytest.mark.parametrize(
    ("device", "stays"),
    [
        (SimpleNamespace(platform="gpu", compute_capability="8.0"), True),
        (SimpleNamespace(platform="gpu", compute_capability="8.9"), False),
        (SimpleNamespace(platform="tpu"), False),
    ],
)
def test_only_a_device_that_is_fast_in_float64_solves(monkeypatch, device, stays):
    cpu, chosen, choose = host(), [], jax.default_device
    monkeypatch.setattr(jax, "local_devices", lambda: [device])
    monkeypatch.setattr(jax, "default_device", lambda to: chosen.append(to) or choose(cpu))
    with arithmetic.solving():
        assert chosen == [device if stays else cpu]
    with choose(cpu), arithmetic.solving():  # As in a deterministic sweep.
        assert chosen[-1] == cpu
