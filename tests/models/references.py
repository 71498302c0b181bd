"""The four papers' models in plain NumPy and float64, written from their equations.

Nothing here comes from tsjax. Arrays are (..., token, feature) as in the papers, and windows
(batch, channel, time). `p` is a model's tree of parameters, and `m` holds its settings.
"""

import numpy as np
from scipy.special import erf, expit, softmax


def dense(p, x):
    return x @ p["kernel"] + p["bias"]


def gelu(x):
    return x * (1 + erf(x / np.sqrt(2))) / 2


def moments(x, ddof=0):
    return x.mean(-1, keepdims=True), np.sqrt(x.var(-1, keepdims=True, ddof=ddof) + 1e-5)


def layer_norm(p, x):
    mean, std = moments(x)
    return (x - mean) / std * p["scale"] + p["bias"]


def convolution(p, x):
    """Along the tokens, with zeros beyond both ends. The kernel is (tap, output, input)."""
    taps, steps = len(p["kernel"]), x.shape[-2]
    y = np.zeros((*x.shape[:-1], len(p["bias"]))) + p["bias"]
    for step, tap in np.ndindex(steps, taps):
        if 0 <= (source := step + tap - (taps - 1) // 2) < steps:
            y[..., step, :] += x[..., source, :] @ p["kernel"][tap].T
    return y


def softmax_head(q, k, v):
    return softmax(q @ k.mT / np.sqrt(q.shape[-1]), axis=-1) @ v


def linear_head(q, k, v):
    """CTPNet, Equation 10, with rho as division by the root of the number of tokens."""
    root = np.sqrt(q.shape[-2])
    return (q / root) @ ((k / root).mT @ v)


def attention(p, heads, head, query, key, value):
    given = {"query": query, "key": key, "value": value}
    split = (np.split(dense(p[name], x), heads, axis=-1) for name, x in given.items())
    return dense(p["out"], np.concatenate([head(*own) for own in zip(*split, strict=True)], -1))


def transformer_layer(p, heads, head, x):
    """Post-norm: CTPNet, Equation 12, and TVDN, Equations 1 and 2."""
    x = layer_norm(p["attention_norm"], x + attention(p["attention"], heads, head, x, x, x))
    fed = dense(p["feed_forward"]["down"], gelu(dense(p["feed_forward"]["up"], x)))
    return layer_norm(p["feed_forward_norm"], x + fed)


def transformer(p, layers, heads, x):
    for index in range(layers):
        x = transformer_layer(p[f"layer_{index}"], heads, softmax_head, x)
    return layer_norm(p["norm"], x)


def normalised(x, forecast, ddof=0, affine=None):
    """`forecast` of the instance-normalised window, back on the window's scale."""
    mean, std = moments(x, ddof)
    scale, bias = (affine["scale"][:, None], affine["bias"][:, None]) if affine else (1, 0)
    return (forecast((x - mean) / std * scale + bias) - bias) / scale * std + mean


def cycle(p, origin, steps):
    """The table's rows `origin + 0..steps-1`, modulo the period."""
    return p["table"][(origin[:, None] + np.arange(steps)) % len(p["table"])].mT


def temporal_query(p, m, x, origin):
    """TQNet, Equations 1 to 4, and the residual. The tokens are the channels."""
    if not m.query_attention:
        return x + cycle(p["cycle"], origin, x.shape[-1])
    query, key = (
        x if source == "input" else cycle(p["cycle"], origin, x.shape[-1])
        for source in (m.query_source, m.key_source)
    )
    return x + attention(p["attention"], m.query_heads, softmax_head, query, key, x)


def tqnet(p, m, x, origin):
    def mlp(p, x):
        h = dense(p["embed"], x)
        return dense(p["head"], h + gelu(dense(p["second"], gelu(dense(p["first"], h)))))

    def network(x):
        x = temporal_query(p["query"], m, x, origin)
        for index in range(1, m.blocks):
            x = temporal_query(p[f"query_{index}"], m, x + mlp(p[f"block_{index}"], x), origin)
        return mlp(p["mlp"], x)

    def with_plug_ins(x):
        lookback = x.shape[-1]
        table = cycle(p["cycle"], origin, lookback + m.horizon)
        x = x - table[..., :lookback]
        return network(x) + dense(p["skip"], x) + table[..., lookback:]

    return normalised(x, with_plug_ins if m.learned_cycle and m.linear_skip else network, ddof=1)


def ctpnet(p, m, x, origin):
    def network(x):
        x = temporal_query(p["query"], m, x, origin)  # Equations 3 to 7
        x = x[..., x.shape[-1] % m.interval :]
        subsequences = np.stack([x[..., i :: m.interval] for i in range(m.interval)], -2)  # 8
        z = dense(p["encoder"], subsequences)  # 9
        trend = transformer_layer(p["trend"], m.heads, linear_head, z) if m.trend_block else 0
        period = 0
        if m.period_block:
            period = transformer_layer(p["across"], m.heads, linear_head, (z + trend).mT).mT  # 13
        y = dense(p["decoder"], z + trend + period if m.decode == "sum" else period)
        return np.stack([y[..., t % m.interval, t // m.interval] for t in range(m.horizon)], -1)

    return normalised(x, network, ddof=1)


def tvdn(p, m, x, origin):
    activate = gelu if m.activation == "gelu" else lambda y: y

    def variable(x, p=p["variable"]):
        """Equations 1 to 3. The tokens are the channels."""
        attended = dense(p["head"], transformer(p["encoder"], m.layers, m.heads, x))
        return attended + p["linear_weight"][:, None] * dense(p["linear"], x)

    def corrected(x, first, p=p["temporal"]):
        """Equations 4 to 7. The tokens are the steps, and the channels their features."""
        history = x + activate(convolution(p["history"], x.mT)).mT
        t = (dense(p["history_head"], history) + first).mT
        for index in range(m.blocks):
            local = activate(convolution(p[f"local_{index}"], t))
            t = convolution(p[f"halve_{index}"], np.concatenate([t, local], -1))
        return first + convolution(p["projection"], t).mT

    if m.temporal_scale == "data":
        return corrected(x, normalised(x, variable, affine=p["norm"]))
    return normalised(x, lambda x: corrected(x, variable(x)), affine=p["norm"])


def lstm(p, x):
    hidden = cell = np.zeros((*x.shape[:-2], len(p["recurrent"])))
    states = []
    for step in range(x.shape[-2]):
        i, f, g, o = np.split(dense(p, x[..., step, :]) + hidden @ p["recurrent"], 4, axis=-1)
        cell = expit(f) * cell + expit(i) * np.tanh(g)
        hidden = expit(o) * np.tanh(cell)
        states.append(hidden)
    return np.stack(states, -2)


def timesql(p, m, x, origin):
    def encoded(p, x, length, stride):
        starts = range(0, x.shape[-1] - length + 1, stride)
        patches = np.stack([x[..., start : start + length] for start in starts], -2)
        if m.encoder == "lstm":
            return lstm(p["lstm"], patches)
        if m.encoder == "cnn":
            return gelu(convolution(p["second"], gelu(convolution(p["first"], patches))))
        embedded = dense(p["embed"], patches) + p["position"].T
        return transformer(p["transformer"], 1, m.heads, embedded)

    def network(x):
        states = [encoded(p[f"scale_{i}"], x, *scale) for i, scale in enumerate(m.scales)]
        h = np.concatenate([state.reshape(*x.shape[:2], -1) for state in states], -1)
        for index in range(1, m.head_layers):
            h = gelu(dense(p[f"hidden_{index}"], h))
        return dense(p["head"], h)

    return normalised(x, network, affine=p["norm"])
