"""The parts that models are built from.

Windows are laid out (batch, channel, time), and tokens (feature, batch * token).
"""

from tsjax.layers.attention import Attention, LinearAttention
from tsjax.layers.context import Context
from tsjax.layers.dense import Dense, gelu
from tsjax.layers.dropout import Dropout
from tsjax.layers.norm import InstanceNorm, LayerNorm
from tsjax.layers.patching import as_tokens, as_window, downsample, interleave, patches
from tsjax.layers.switches import equals, switch
from tsjax.layers.temporal_query import PeriodicTable, TemporalQuery
from tsjax.layers.transformer import Encoder, FeedForward

__all__ = [
    "Attention",
    "Context",
    "Dense",
    "Dropout",
    "Encoder",
    "FeedForward",
    "InstanceNorm",
    "LayerNorm",
    "LinearAttention",
    "PeriodicTable",
    "TemporalQuery",
    "as_tokens",
    "as_window",
    "downsample",
    "equals",
    "gelu",
    "interleave",
    "patches",
    "switch",
]
