"""Multi-head attention: the softmax form and the linear one."""

import math

import flax.linen as nn
import jax
import jax.numpy as jnp
from einops import rearrange
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from tsjax.layers.context import Context
from tsjax.layers.dense import Dense, uniform
from tsjax.layers.dropout import Dropout

Tokens = Float[Array, "batch token feature"]
Heads = Float[Array, "batch head token size"]
Scores = Float[Array, "batch head token token"]


def _project(
    x: Tokens, heads: int, name: str, **initialisers: jax.nn.initializers.Initializer
) -> Heads:
    """Heads that do not divide the features are rounded up in size."""
    size = math.ceil(x.shape[-1] / heads)
    y = Dense(heads * size, name=name, **initialisers)(x)
    return rearrange(y, "batch token (head size) -> batch head token size", head=heads)


def _merge(x: Heads) -> Tokens:
    return rearrange(x, "batch head token size -> batch token (head size)")


class Attention(nn.Module):
    """Scaled dot-product attention, with dropout on its weights."""

    heads: int
    dropout: ArrayLike = 0.0
    xavier: bool = False
    """Start as `torch.nn.MultiheadAttention` does, rather than as four dense layers."""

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
        features = value.shape[-1]
        bias = {"bias_init": nn.initializers.zeros} if self.xavier else {}
        # Xavier's bound for Q, K and V stacked as one (3 * features, features) matrix.
        kernel = {"kernel_init": uniform(math.sqrt(6 / (4 * features)))} if self.xavier else {}
        q = _project(query, self.heads, "query", **kernel, **bias)
        k = _project(key, self.heads, "key", **kernel, **bias)
        v = _project(value, self.heads, "value", **kernel, **bias)
        scores = jnp.einsum("bhqs,bhks->bhqk", q * q.shape[-1] ** -0.5, k)
        if carried is not None:
            scores += carried
        weights = jax.nn.softmax(scores)
        self.sow("intermediates", "attention", weights)
        weights = Dropout(self.dropout, name="dropout")(weights, context)
        mixed = jnp.einsum("bhqk,bhks->bhqs", weights, v)
        return Dense(features, name="out", **bias)(_merge(mixed)), scores


def linear_attention(q: Heads, k: Heads, v: Heads) -> Heads:
    """rho(Q) (rho(K)^T V) with rho(x) = x / sqrt(tokens): CTPNet, Equation 10."""
    summary = jnp.einsum("bhtk,bhtv->bhkv", k, v) / k.shape[-2]
    return jnp.einsum("bhtk,bhkv->bhtv", q, summary)


class LinearAttention(nn.Module):
    """Self-attention whose cost is linear in the number of tokens."""

    heads: int

    @nn.compact
    def __call__(self, x: Tokens) -> Tokens:
        q, k, v = (_project(x, self.heads, name) for name in ("query", "key", "value"))
        return Dense(x.shape[-1], name="out")(_merge(linear_attention(q, k, v)))
