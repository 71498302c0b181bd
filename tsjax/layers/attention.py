"""Multi-head attention, softmax and linear, on tokens with their features first."""

import functools
import math
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from einops import rearrange
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from tsjax.layers.context import Context
from tsjax.layers.dense import Dense, composed, uniform
from tsjax.layers.dropout import Dropout
from tsjax.layers.products import contract

Tokens = Float[Array, "feature batch*token"]
"""Batch and token share one axis, whose length lets a CPU vectorise every elementwise loop."""
Heads = Float[Array, "head size batch token"]
Scores = Float[Array, "head batch token token"]
Origin = tuple[Dense, Tokens]
"""A dense layer and its input."""

_MANY_TOKENS = 128


def _project(x: Tokens, heads: int, tokens: int, name: str, **initialisers: Any) -> Heads:
    """Heads that do not divide the features are rounded up in size."""
    y = Dense(heads * math.ceil(len(x) / heads), axis=0, name=name, **initialisers)(x)
    return rearrange(
        y, "(head size) (batch token) -> head size batch token", head=heads, token=tokens
    )


def _merge(x: Heads) -> Tokens:
    return rearrange(x, "head size batch token -> (head size) (batch token)")


class Attention(nn.Module):
    """Scaled dot-product attention among each run of `tokens`, with dropout on its weights."""

    heads: int
    tokens: int
    dropout: ArrayLike = 0.0
    xavier: bool = False
    """Start as `torch.nn.MultiheadAttention` does, rather than as four dense layers."""
    keys: int | None = None
    """The keys that a run of queries attends to, if they are not as many as its `tokens`."""

    @nn.compact
    def __call__(
        self,
        query: Tokens,
        key: Tokens,
        value: Tokens,
        context: Context,
        carried: Scores | None = None,
    ) -> tuple[Tokens, Scores]:
        """Also returns the scores before the softmax, which PatchTST carries to its next layer."""
        features = len(value)
        bias: dict[str, Any] = {"bias_init": nn.initializers.zeros} if self.xavier else {}
        # Xavier's bound for Q, K and V stacked as one (3 * features, features) matrix.
        inits = {**bias, "kernel_init": uniform(math.sqrt(6 / (4 * features)))} if bias else {}
        q = _project(query, self.heads, self.tokens, "query", **inits)
        k = _project(key, self.heads, self.keys or self.tokens, "key", **inits)
        v = _project(value, self.heads, self.keys or self.tokens, "value", **inits)
        q *= q.shape[1] ** -0.5
        scores = contract("hsbq,hsbk->hbqk", q, k)
        if carried is not None:
            scores += carried
        weights, total = _exponentials(scores)
        self.sow("intermediates", "attention", (weights / total[..., None]).swapaxes(0, 1))
        dropout = functools.partial(Dropout(self.dropout, name="dropout"), context=context)

        if carried is None and self.tokens >= _MANY_TOKENS:
            # The maps above are then computed only if someone reads them.
            ways = functools.partial(_map_by_map, dropout), functools.partial(_at_once, dropout)
            mixed = jax.lax.platform_dependent(q, k, v, cpu=ways[0], default=ways[1])
        else:
            mixed = _mix(v, dropout(weights), total)
        return Dense(features, axis=0, name="out", **bias)(_merge(mixed)), scores


def _exponentials(scores: Array) -> tuple[Array, Array]:
    """The softmax but for its division, which comes after the product, where there is less."""
    weights = jnp.exp(scores - jax.lax.stop_gradient(scores).max(-1, keepdims=True))
    return weights, weights.sum(-1)


def _mix(v: Heads, weights: Scores, total: Array) -> Heads:
    return contract("hsbk,hbqk->hsbq", v, weights) / total[:, None]


def _at_once(dropout: Callable[..., Array], q: Heads, k: Heads, v: Heads) -> Heads:
    weights, total = _exponentials(contract("hsbq,hsbk->hbqk", q, k))
    return _mix(v, dropout(weights), total)


def _map_by_map(dropout: Callable[..., Array], q: Heads, k: Heads, v: Heads) -> Heads:
    """The same result from one head of one window at a time, whose map stays in a CPU's cache.

    The backward pass computes each map again, which is quicker than reading it from memory.
    """
    heads, _, windows, tokens = q.shape

    @jax.checkpoint
    def one(parts: tuple[Array, ...]) -> Array:
        index, q, k, v = parts
        weights, total = _exponentials(contract("sq,sk->qk", q, k))
        start = index * jnp.uint32(tokens * k.shape[-1] % 2**32)
        return contract("sk,qk->sq", v, dropout(weights, start=start)) / total

    apart = (rearrange(x, "head size batch token -> (head batch) size token") for x in (q, k, v))
    mixed = jax.lax.map(one, (jnp.arange(heads * windows, dtype=jnp.uint32), *apart))
    return rearrange(mixed, "(head batch) size token -> head size batch token", head=heads)


def linear_attention(q: Heads, k: Heads, v: Heads) -> Heads:
    """rho(Q) (rho(K)^T V) with rho(x) = x / sqrt(tokens): CTPNet, Equation 10."""
    summary = contract("hvbt,hkbt->hbvk", v, k) / k.shape[-1]
    return contract("hbvk,hkbt->hvbt", summary, q)


def _through_gram(x: Array, q: Array, k: Array, v: Array, out: Array, bias: Array) -> Array:
    """Linear attention as one small map for each run, which follows from the run's Gram matrix.

    `x` is (feature, run, token), and its last feature is 1. So `q`, `k` and `v`, which are
    (feature, head, size), hold their biases in the last row. `out` is (head, size, output).
    """
    rank, runs, tokens = x.shape
    x = x.swapaxes(0, 1)
    asks = rearrange(contract("jhs,khs->hjk", k, q) / tokens, "h j k -> j (h k)")
    tells = rearrange(contract("ihs,hso->hio", v, out), "h i o -> (h i) o")
    gram = rearrange(contract("bit,bjt->bij", x, x), "b i j -> (b i) j")
    asked = rearrange(
        contract("nj,jm->nm", gram, asks), "(b i) (h k) -> (b k) (h i)", b=runs, k=rank
    )
    maps = contract("nm,mo->no", asked, tells).reshape(runs, rank, -1)
    maps += jnp.pad(bias[None], ((rank - 1, 0), (0, 0)))
    return contract("bko,bkt->bot", maps, x).swapaxes(0, 1)


class LinearAttention(nn.Module):
    """Self-attention whose cost is linear in the number of tokens."""

    heads: int
    tokens: int

    @nn.compact
    def __call__(self, x: Tokens, origin: Origin | None = None) -> Tokens:
        """If `x` is a dense layer's output, its `origin` may offer fewer features to work on."""
        features, size = len(x), math.ceil(len(x) / self.heads)
        layer, source = origin if origin and len(origin[1]) < features else (None, x)
        rank, inner, names = len(source) + 1, self.heads * size, ("query", "key", "value")
        out = Dense(features, axis=0, name="out")
        # The multiply-adds for one run of tokens, either way.
        through_gram = rank * (rank + features) * (self.tokens + self.heads * rank)
        if through_gram >= inner * (4 * features + 2 * size) * self.tokens:
            q, k, v = (_project(x, self.heads, self.tokens, name) for name in names)
            return out(_merge(linear_attention(q, k, v)))

        def matrix(name: str) -> Array:
            dense = Dense(inner, name=name)
            weights = composed(layer, dense, len(source)) if layer else dense.weights(features)
            return jnp.vstack(weights).reshape(rank, self.heads, size)

        q, k, v = map(matrix, names)
        kernel, bias = out.weights(inner)
        runs = jnp.pad(source, ((0, 1), (0, 0)), constant_values=1).reshape(rank, -1, self.tokens)
        y = _through_gram(runs, q, k, v, kernel.reshape(self.heads, size, features), bias)
        return y.reshape(x.shape)
