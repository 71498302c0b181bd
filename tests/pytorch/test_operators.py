"""Each family of operators against PyTorch, in value and gradient.

TSJAX_OPERATOR_SEEDS=20 tries more shapes.
"""

import functools
import os

import jax
import numpy as np
import pytest
import scipy.stats
import torch
from flax.traverse_util import flatten_dict
from torch import nn
from torch.utils._pytree import tree_leaves

from tests.pytorch.operator_cases import FAMILIES, Draw
from tsjax.models.torch import operators
from tsjax.models.torch.arrays import as_array
from tsjax.models.torch.converting import converted
from tsjax.models.torch.eager import SameDraws
from tsjax.models.torch.exporting import exported
from tsjax.models.torch.graph import in_order
from tsjax.models.torch.weights import Layout, as_real, tensors_of

SEEDS = range(int(os.environ.get("TSJAX_OPERATOR_SEEDS", 2)))


class Case(nn.Module):
    """Its inputs are weights, so that they get gradients too."""

    def __init__(self, function, *inputs):
        super().__init__()
        self.function, self.inputs = function, nn.ParameterList()
        for x in inputs:
            self.inputs.append(nn.Parameter(x, x.is_floating_point()))

    def forward(self):
        results = tree_leaves(self.function(*(x.clone() for x in self.inputs)))
        # The product copies the gradient, which a complex result cannot take at an odd offset.
        return torch.cat([1.0 * as_real(y).float().flatten() for y in results])


class Together(nn.ModuleDict):
    """One export and one program serve a whole family."""

    def forward(self):
        return torch.cat([case() for case in self.values()])


def built(cases, seed):
    torch.manual_seed(seed)
    module = Together({name: Case(*cases[name](Draw([seed, *name.encode()]))) for name in cases})
    for name, tensor in tensors_of(module).items():  # Ones and zeros would hide a mistake.
        if ".function." in name and tensor.is_floating_point():
            tensor.data += 0.1 * torch.rand_like(tensor)
    return module


@functools.cache
def compared(family, seed):
    """The graph, and by case the pairs of what JAX and PyTorch give for each array."""
    module = built(FAMILIES[family], seed)
    layout = Layout.of(module, ())
    trees = layout.read(module)
    graph = converted(exported(built(FAMILIES[family], seed), ()), layout.stored_as)
    with SameDraws(in_order(seed)):
        results = [case() for case in module.values()]
    weights = torch.randn(sum(map(len, results)))
    torch.cat(results).backward(weights)

    def forward(params):
        return graph(layout.state(trees | {"params": params}), [], in_order(seed))

    @jax.jit
    def both_ways(params):
        y, pull_back, written = jax.vjp(forward, params, has_aux=True)
        return y, flatten_dict(*pull_back(weights.numpy()), sep="."), written

    y, gradients, written = both_ways(trees["params"])
    parts = np.split(np.asarray(y), np.cumsum([len(result) for result in results])[:-1])
    pairs = {name: {"value": pair} for name, *pair in zip(module, parts, results, strict=True)}
    for name, tensor in tensors_of(module).items():
        if tensor.requires_grad:
            theirs = torch.zeros_like(tensor) if tensor.grad is None else tensor.grad
            pairs[name.partition(".")[0]][name] = gradients[name], as_real(theirs)
        else:
            pairs[name.partition(".")[0]][name] = (
                written.get(name, layout.state(trees)[name]),
                tensor,
            )
    return graph, pairs


@pytest.mark.filterwarnings("ignore:Using padding='same'", "ignore:LSTM with projections")
@pytest.mark.parametrize(("family", "case"), [(f, c) for f in FAMILIES for c in FAMILIES[f]])
def test_values_gradients_and_buffers_are_pytorchs(family, case):
    for seed in SEEDS:
        for name, (ours, theirs) in compared(family, seed)[1][case].items():
            theirs = as_array(theirs)
            assert np.isfinite(theirs).all()
            np.testing.assert_allclose(ours, theirs, 2e-4, 3e-5, err_msg=f"{name}, seed {seed}")


@pytest.mark.parametrize("family", FAMILIES)
def test_the_cases_reach_every_operator_of_the_table(family):
    nodes = [node for seed in SEEDS for node in compared(family, seed)[0].nodes]
    reached = {operators.short_name(node.origin.split()[2]) for node in nodes}
    reached |= {name.rpartition(".")[0] for name in reached}
    assert sorted(getattr(operators, family).TABLE.keys() - reached) == []


def test_each_family_has_cases_and_no_operator_is_in_two():
    tables = [getattr(operators, family).TABLE for family in FAMILIES]
    assert sorted(name for table in tables for name in table) == sorted(operators.BUILT_IN)


MANY = np.zeros(20_000, np.float32)
BINOMIAL = scipy.stats.binom(3, 0.3)


@pytest.mark.parametrize(
    ("name", "arguments", "law"),
    [
        ("rand", [MANY.shape], scipy.stats.uniform()),
        ("rand_like", [MANY], scipy.stats.uniform()),
        ("uniform", [MANY, 2, 5], scipy.stats.uniform(2, 3)),
        ("randn", [MANY.shape], scipy.stats.norm()),
        ("randn_like", [MANY], scipy.stats.norm()),
        ("normal", [MANY + 1, 2], scipy.stats.norm(1, 2)),
        ("normal_functional", [MANY, 1, 2], scipy.stats.norm(1, 2)),
        ("exponential", [MANY, 4], scipy.stats.expon(0, 1 / 4)),
        ("bernoulli", [MANY, 0.3], scipy.stats.bernoulli(0.3)),
        ("bernoulli.default", [MANY + 0.8], scipy.stats.bernoulli(0.8)),
        ("randint.default", [5, MANY.shape], scipy.stats.randint(0, 5)),
        ("randint.low", [-2, 5, MANY.shape], scipy.stats.randint(-2, 5)),
        ("multinomial", [BINOMIAL.pmf(range(4)), len(MANY), True], BINOMIAL),
        ("randperm", [len(MANY)], scipy.stats.randint(0, len(MANY))),
    ],
)
def test_a_random_operator_draws_from_its_law_and_anew_at_each_turn(name, arguments, law):
    keys = in_order(0)
    first, second = (
        np.asarray(operators.BUILT_IN[name](*arguments, keys=keys), float) for _ in "ab"
    )
    assert (
        np.abs(
            (first[:, None] <= np.unique(first)[::97]).mean(0) - law.cdf(np.unique(first)[::97])
        ).max()
        < 0.015
    )
    assert (first.mean(), first.std()) == pytest.approx(
        (law.mean(), law.std()), abs=0.03 * law.std()
    )
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.03
    assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 0.03
