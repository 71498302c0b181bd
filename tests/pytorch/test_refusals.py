"""Modules that would train wrongly are stopped before anything is written."""

import inspect
import random
import re

import jax.numpy as jnp
import numpy as np
import pytest
import torch
from torch import nn

import tsjax
from tests.pytorch.modules import SHORT, Linear, by_pytorch
from tests.support.sweeps import cycles, sweep
from tsjax.models.torch import operators


@pytest.fixture(autouse=True)
def no_own_operators():
    yield
    operators.OWN.clear()


@pytest.fixture
def refusal(tmp_path):
    def of(module, **settings):
        with pytest.raises(tsjax.UserError) as caught:
            sweep(tmp_path / "refused", model=[module, "dlinear"], **SHORT | settings)
        assert not (tmp_path / "refused").exists()
        return str(caught.value)

    return of


def place(module, text):
    """How a message names the line of the class that has this text."""
    lines, first = inspect.getsourcelines(module)
    (number,) = (first + index for index, line in enumerate(lines) if text in line)
    return f"{__file__}, line {number} (`{lines[number - first].strip()}`)"


class Bessel(Linear):
    def forward(self, x):
        y = super().forward(x)
        return y + torch.i0(y.tanh())


def test_a_missing_operator_is_named_with_its_line_and_can_be_registered(tmp_path, refusal):
    message = refusal(Bessel)
    assert f"lacks the operator aten.i0.default at {place(Bessel, 'torch.i0')}" in message
    tsjax.register_operator(re.search(r'register_operator\("(.*)"', message)[1], jnp.i0)
    np.testing.assert_allclose(*by_pytorch(sweep(tmp_path, model=Bessel, **SHORT)), atol=1e-5)


def test_a_registered_operator_is_checked_like_any_other(refusal):
    tsjax.register_operator(torch.ops.aten.i0, lambda x: 1.001 * jnp.i0(x))
    assert "nothing was trained: its forecast in training differs" in refusal(Bessel)
    tsjax.register_operator(torch.ops.aten.i0, jnp.sum)
    assert f"aten.i0.default at {place(Bessel, 'torch.i0')}: it gave the shape ()" in refusal(
        Bessel
    )


def test_a_pack_and_a_plan_are_checked_too():
    tsjax.register_operator("aten.i0", jnp.cosh)
    for make in (tsjax.pack, tsjax.plan):
        with pytest.raises(tsjax.UserError, match="does not compute in JAX"):
            make(cycles(), model=Bessel, **SHORT)


def test_a_difference_in_evaluation_alone_stops_the_sweep(refusal):
    class Later(Bessel):
        def forward(self, x):
            return Linear.forward(self, x) if self.training else super().forward(x)

    tsjax.register_operator("aten.i0", jnp.cosh)
    assert "its forecast in evaluation differs" in refusal(Later)


def test_a_difference_in_a_buffer_alone_stops_the_sweep(refusal):
    class Keeping(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            self.register_buffer("kept", torch.zeros(()))

        def forward(self, x):
            self.kept += torch.i0(x).mean()
            return super().forward(x)

    tsjax.register_operator("aten.i0", jnp.cosh)
    assert "the buffer kept differs" in refusal(Keeping)


def test_a_difference_in_a_gradient_stops_the_sweep_even_behind_a_gate_of_zero(refusal):
    class Reversal(torch.autograd.Function):
        forward = staticmethod(lambda context, x: x.clone())
        backward = staticmethod(lambda context, gradient: -gradient)

    class Gated(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            self.gate = nn.Parameter(torch.zeros(()))

        def forward(self, x):
            return self.gate * Reversal.apply(super().forward(x))

    assert "the gradient of map." in refusal(Gated)


class Branching(Linear):
    def forward(self, x):
        if x.mean() > 0:
            x = -x
        return super().forward(x)


class Peeking(Linear):
    def forward(self, x):
        steps = x.abs().mean((0, 2)).topk(2).indices.detach().cpu().numpy()
        return super().forward(x.roll(int(steps[0]), 1))


class Slicing(Linear):
    def forward(self, x):
        step = x.mean((0, 2)).argmax().item()
        return super().forward(x + x[:, :step].sum(1, keepdim=True))


class Conditional(Linear):
    def forward(self, x):
        return super().forward(torch.cond(x.sum() > 0, lambda: x.sin(), lambda: x.cos()))


class Selecting(Linear):
    def forward(self, x):
        return super().forward(x - x[x > 0].mean())


@pytest.mark.parametrize(
    ("module", "operator", "text"),
    [
        (Branching, "Tensor.__bool__", "if x.mean()"),
        (Peeking, "Tensor.numpy", "numpy()"),
        (Slicing, "(Tensor.item|aten.)", "item()|:step"),
        (Conditional, "operator cond", "torch.cond"),
        (Selecting, "aten.index.Tensor", "x > 0"),
    ],
)
def test_code_that_branches_on_the_data_is_refused_with_its_line(refusal, module, operator, text):
    message = refusal(module)
    assert "branches on the data" in message
    assert re.search(operator, message)
    assert any(place(module, each) in message for each in text.split("|"))


class Drawing(Linear):
    def forward(self, x):
        return super().forward(x + random.random())


class Seeding(Linear):
    def forward(self, x):
        torch.manual_seed(0)
        return super().forward(x @ torch.randn(3, 3))


class WithGenerator(Linear):
    def forward(self, x):
        return super().forward(x @ torch.randn(3, 3, generator=torch.Generator()))


class Augmenting(Linear):
    def __init__(self, configs):
        super().__init__(configs)
        self.random = np.random.default_rng(0)

    def forward(self, x):
        return super().forward(-x if self.random.random() < 1e-9 else x)


class Caching(Linear):
    first = None

    def forward(self, x):
        self.first = x.mean() if self.first is None else self.first
        return super().forward(x - self.first)


class Assigning(Linear):
    def forward(self, x):
        self.map.weight.data = self.map.weight.data.clamp(-9, 9)
        return super().forward(x)


class Sharing(Linear):
    def __init__(self, configs, bend=nn.PReLU()):  # noqa: B008
        super().__init__(configs)
        self.bend = bend


class Sparse(Linear):
    def __init__(self, configs):
        super().__init__(configs)
        self.register_buffer("graph", torch.eye(3).to_sparse())


class Leaking(Linear):
    def forward(self, x):
        flat = nn.functional.batch_norm(x.flatten(1), None, None, training=True)
        return super().forward(flat.view_as(x))


class Remembering(Linear):
    last = 0

    def forward(self, x):
        x, self.last = x + self.last, x.mean().detach()
        return super().forward(x)


class Clipping(Linear):
    def forward(self, x):
        with torch.no_grad():
            self.map.weight.clamp_(-0.1, 0.1)
        return super().forward(x)


class Transposed(Linear):
    def forward(self, x):
        return super().forward(x).mT


class Faulty(Linear):
    def forward(self, x):
        return self.map(x)


class Unweighted(nn.Module):
    def __init__(self, configs):
        super().__init__()

    def forward(self, x):
        return x


class Idle(Linear):
    def forward(self, x):
        return x


class Sized(Linear):
    def __init__(self, seq_len=8, pred_len=4):
        pass


@pytest.mark.parametrize(
    ("module", "says"),
    [
        (Drawing, "draws with NumPy or Python's random"),
        (Seeding, "sets a seed"),
        (WithGenerator, f"a generator of its own at {place(WithGenerator, 'randn')}"),
        (Augmenting, "draws with NumPy"),
        (Caching, "keeps a state in an attribute"),
        (Assigning, f"writes to map.weight at {place(Assigning, 'clamp')}"),
        (Sharing, "the very same tensor as bend.weight"),
        (Sparse, "graph is a sparse tensor"),
        (Leaking, "which may hold its targets. It fails on a window alone"),
        (Remembering, "keeps a state in an attribute"),
        (Clipping, "writes to map.weight"),
        (Transposed, "returns (4, 3, 4), but its forecast must be"),
        (Faulty, f"fails in PyTorch at {place(Faulty, 'self.map(x)')}: RuntimeError: mat1"),
        (Unweighted, "has no weight that training could change"),
        (Idle, "depends on none of its weights"),
        (Sized, "is built from (seq_len=8, pred_len=4), but must take one object"),
    ],
    ids=lambda given: getattr(given, "__name__", ""),
)
def test_other_faults_are_named(refusal, module, says):
    assert says in refusal(module)


def test_an_instance_is_no_model():
    with pytest.raises(tsjax.UserError, match=r"not an instance.* an instance of Linear"):
        tsjax.from_torch(nn.Linear(2, 2))


class Penalised(Linear):
    def forward(self, x):
        return super().forward(x), self.map.weight.square().sum()


class Counting(Linear):
    steps = 0

    def forward(self, x):
        self.steps += 1
        return super().forward(x)


class Unseeded(Linear):
    def __init__(self, configs):
        super().__init__(configs)
        self.map.bias.data += np.random.default_rng().random()


@pytest.mark.parametrize(
    ("module", "says"),
    [
        (Penalised, "does not add it to the loss"),
        (Counting, "changes a plain attribute at each call"),
        (Unseeded, "map.bias starts from other values each time"),
    ],
)
def test_a_lesser_doubt_is_a_warning(module, says):
    with pytest.warns(UserWarning, match=says):
        tsjax.plan(cycles(), model=module, **SHORT)
